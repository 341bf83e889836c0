import asyncio
import json
import time
from email.utils import formatdate

from scripted import HANG_UP, KEY, OK, Case, begin, chunk, hang, refuse, reply, steps

from sealpost.client import APIError, AsyncClient, NoReplyError, NotFoundError, SealpostError


class Retries(Case):
    def test_a_publish_is_repeated_with_one_key_and_waits_as_long_as_it_is_asked_to(self):
        s = self.serve(HANG_UP, refuse(503, "UNAVAILABLE", Retry_After=1), OK)
        s.client.publish(event="a", data=1)
        s.client.publish(event="a", data=1)
        keys = [json.loads(request.body)["idempotency_key"] for request in s.seen]
        self.assertEqual([key == keys[0] for key in keys], [True, True, True, False])
        self.assertEqual(s.waits[1], 1)

    def test_creating_is_not_repeated_if_it_may_have_worked(self):
        for answer in HANG_UP, refuse(503, "UNAVAILABLE"):
            s = self.serve(answer, OK)
            self.failure(SealpostError, s.client.create_key, name="a")
            self.assertEqual(len(s.seen), 1)

    def test_creating_is_repeated_after_a_429_and_when_no_connection_was_made(self):
        s = self.serve(refuse(429, "RATE_LIMITED"), OK, retries=1)
        s.client.create_key(name="a")
        s.stop()
        self.assertEqual(self.failure(NoReplyError, s.client.create_key, name="a").reason, "connect")
        self.assertEqual((len(s.seen), len(s.waits)), (2, 2))

    def test_a_publish_that_may_have_been_stored_is_not_reported_as_never_sent(self):
        s = self.serve(HANG_UP, retries=1, on_retry=lambda *_: s.stop())
        error = self.failure(NoReplyError, s.client.publish, event="a", data=1)
        self.assertEqual((error.reason, len(s.seen)), ("lost", 1))
        self.assertIn("an earlier try may", str(error))

    def test_a_404_is_success_only_if_an_earlier_try_may_have_deleted_the_thing(self):
        missing = refuse(404, "NOT_FOUND")
        self.serve(HANG_UP, missing).client.delete_webhook("a")
        self.failure(NotFoundError, self.serve(missing).client.delete_webhook, "a")
        self.failure(NotFoundError, self.serve(refuse(429, "RATE_LIMITED"), missing).client.delete_webhook, "a")
        self.failure(NotFoundError, self.serve(HANG_UP, missing).client.delete_old_webhook_secrets, "a")

    def test_a_long_wait_a_check_of_readiness_and_a_tls_fault_are_not_retried(self):
        in_an_hour = formatdate(time.time() + 3600, usegmt=True)
        s = self.serve(*(reply(503, "busy", Retry_After=wait) for wait in (121, in_an_hour, 100)))
        self.assertEqual(self.failure(APIError, s.client.get_key, "a").retry_after, 121)
        self.assertGreater(self.failure(APIError, s.client.get_key, "a").retry_after, 3000)
        self.failure(APIError, s.client.with_options(total_timeout=90).get_key, "a")
        self.failure(APIError, s.client.check_readiness)
        secure = self.connect(s.url.replace("http", "https"), on_retry=lambda _, wait: s.waits.append(wait))
        self.assertEqual(self.failure(NoReplyError, secure.get_key, "a").reason, "tls")
        self.assertEqual(s.waits, [])

    def test_the_timeout_ends_a_silent_reply_and_a_trickling_one(self):
        def trickle(handler):
            while True:
                chunk(" ")(handler)
                time.sleep(0.02)

        s = self.serve(hang, steps(begin("application/json", "{"), trickle), timeout=1, retries=1)
        self.assertEqual(self.failure(NoReplyError, s.client.get_key, "a").reason, "timeout")
        self.assertEqual(len(s.waits), 1)


class AsyncRetries(Retries):
    asynchronous = True

    def test_cancelling_ends_a_request_or_a_wait(self):
        async def cancel(s):
            async with AsyncClient(s.url, KEY) as client:
                task = asyncio.create_task(client.publish(event="a", data=1))
                while not s.seen:
                    await asyncio.sleep(0.01)
                task.cancel()
                with self.assertRaises(asyncio.CancelledError):
                    await task
                self.assertTrue(await asyncio.to_thread(s.seen[0].ended.wait, 60))

        for answer in hang, reply(503, "", Retry_After=120):
            asyncio.run(cancel(self.serve(answer)))
