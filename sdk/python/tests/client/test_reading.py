import time
from base64 import b64encode
from dataclasses import replace
from unittest.mock import patch

from scripted import HANG_UP, Case, begin, chunk, hang, refuse, reply, steps

from sealpost.client import AuthenticationError, NoReplyError, _stream

SSE = "text/event-stream"


class Reading(Case):
    def test_a_list_goes_on_through_empty_pages_and_fetches_no_more_than_is_read(self):
        pages = ([], "a"), ([1], "b"), ([], "c"), ([2], None)
        s = self.serve(*(reply(200, {"data": data, "next_cursor": cursor}) for data, cursor in pages))
        items = iter(s.client.list_deliveries(q="a&b", tag=None))
        self.assertEqual((next(items), len(s.seen)), (1, 2))
        self.assertEqual(list(items), [2])
        self.assertEqual(s.seen[3].url, "/v1/deliveries?q=a%26b&cursor=c&limit=250")

    def test_an_export_is_retried_until_it_begins_outlasts_the_timeout_and_fails_if_it_is_cut_off(self):
        s = self.serve(HANG_UP, steps(begin("text/csv", "a"), lambda _: time.sleep(1.1), chunk("b")), timeout=1)
        got = []
        self.assertEqual(self.failure(NoReplyError, got.extend, s.client.export_deliveries()).reason, "lost")
        self.assertEqual(b"".join(got), b"ab")

    def test_the_stream_resumes_after_its_last_whole_message_until_it_is_refused(self):
        exact = b64encode(b"[\r]").decode()
        s = self.serve(
            begin(
                SSE, 'id: 0\n\n: keep-alive\n\nid: 1\r\ndata: {"id":"a","data":[1,\r\ndata:  2]}\r\n\r\nid: 2\ndata: {'
            ),
            refuse(503, "UNAVAILABLE"),
            steps(
                begin(SSE, 'id: 1\n\nid: 2\ndata: {"id":"b",'), chunk(f'"data":[],"data_base64":"{exact}"}}\n\n'), hang
            ),
            refuse(401, "TOKEN_EXPIRED"),
            retries=0,
            timeout=600,
        )
        got = []
        with (
            patch.object(_stream, "_STREAM", replace(_stream._STREAM, silence=1)),
            self.assertRaises(AuthenticationError),
        ):
            for event in s.client.stream(on_connect=got.append):
                got.append((event["cursor"], event["raw_data"]))
        self.assertEqual(got, ["0", ("1", "[1,\n 2]"), "1", ("2", "[\r]")])
        self.assertEqual([request.url.partition("=")[2] for request in s.seen], ["", "1", "1", "2"])

    def test_a_stream_that_never_connects_fails(self):
        self.failure(NoReplyError, list, self.serve(HANG_UP, retries=1).client.stream())

    def test_leaving_the_stream_frees_the_connection(self):
        s = self.serve(steps(begin(SSE, 'id: 1\ndata: {"id":"a","data":1}\n\n'), hang))
        events = iter(s.client.stream())
        self.assertEqual(next(events)["data"], 1)
        events.close()
        self.assertTrue(s.seen[0].ended.wait(60))


class AsyncReading(Reading):
    asynchronous = True
