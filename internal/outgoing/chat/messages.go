package chat

import (
	"strings"
	"time"
)

const shownTime = "2006-01-02 15:04:05 UTC"

// Slack reads these three as the start of a mention or a link.
var slackEscapes = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;")

// slackMessage uses plain_text throughout. The member text is what a notification shows.
func slackMessage(s summary) any {
	const longestHeader, longestSection = 150, 3000
	plain := func(text string) object { return object{"type": "plain_text", "text": text, "emoji": false} }
	title := slackEscapes.Replace(s.title)
	blocks := []object{{"type": "header", "text": plain(title)}}
	if length(title) > longestHeader {
		blocks[0]["type"] = "section"
	}
	var sections []string
	for _, f := range s.fields {
		line, last := slackEscapes.Replace(f.String()), len(sections)-1
		if last >= 0 && length(sections[last])+1+length(line) <= longestSection {
			sections[last] += "\n" + line
		} else {
			sections = append(sections, line)
		}
	}
	for _, section := range sections {
		blocks = append(blocks, object{"type": "section", "text": plain(section)})
	}
	footer := plain(slackEscapes.Replace(s.footer) + " · " + s.time.Format(shownTime))
	return object{
		"text": title, "mrkdwn": false, "unfurl_links": false, "unfurl_media": false,
		"blocks": append(blocks, object{"type": "context", "elements": []object{footer}}),
	}
}

// discordMessage puts the data in a code block, which a backquote could end. The event's name is the
// embed's author, because a title would be read as Markdown.
func discordMessage(s summary) any {
	embed := object{"author": object{"name": s.title}, "footer": object{"text": s.footer}, "timestamp": s.time.Format(time.RFC3339)}
	var lines strings.Builder
	for _, f := range s.fields {
		lines.WriteString(strings.ReplaceAll(f.String(), "`", "ˋ") + "\n")
	}
	if lines.Len() > 0 {
		embed["description"] = "```\n" + lines.String() + "```"
	}
	return object{"embeds": []object{embed}, "allowed_mentions": object{"parse": []string{}}}
}

// teamsMessage uses text runs, which are the one place in an Adaptive Card that takes no Markdown. They
// do evaluate {{DATE(…)}}, so a word joiner goes between such braces.
func teamsMessage(s summary) any {
	run := func(text string, style object) object {
		for strings.Contains(text, "{{") {
			text = strings.ReplaceAll(text, "{{", "{\u2060{")
		}
		style["type"], style["text"] = "TextRun", text
		return style
	}
	var body []object
	line := func(spacing string, runs ...object) {
		body = append(body, object{"type": "RichTextBlock", "spacing": spacing, "inlines": runs})
	}
	line("None", run(s.title, object{"weight": "Bolder", "size": "Medium"}))
	for _, f := range s.fields {
		line("Small", run(f.name+": ", object{"weight": "Bolder"}), run(f.value, object{}))
	}
	line("Medium", run(s.footer+" · "+s.time.Format(shownTime), object{"isSubtle": true, "size": "Small"}))
	return object{"type": "message", "attachments": []object{{
		"contentType": "application/vnd.microsoft.card.adaptive",
		"content":     object{"type": "AdaptiveCard", "version": "1.4", "body": body},
	}}}
}
