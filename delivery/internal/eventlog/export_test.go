package eventlog

var FeedCursor, ParseFeedCursor = feedCursor, parseFeedCursor
