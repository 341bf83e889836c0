"""Checked by mypy and never run. Each ignore marks a mistake that the types must catch."""

from datetime import date

from typing_extensions import assert_type

from sealpost import outbox
from sealpost.client import APIError, AsyncClient, Client, types


def blocking(client: Client, error: APIError) -> bool:
    assert_type(client.for_tenant("a").create_webhook(url="u", events=["*"])["secret"], str)
    client.get_webhook("a")["secret"]  # type: ignore[typeddict-item]
    client.create_webhook(url="u")  # type: ignore[call-arg]
    client.update_webhook("a", status="off")  # type: ignore[arg-type]
    client.create_key(name="a", scopes=["event:write"])  # type: ignore[list-item]
    client.publish(event="a", data=1, idempotencyKey="k")  # type: ignore[call-arg]
    outbox.publish(None, event="a", data=1)  # type: ignore[call-arg]
    for delivery in client.list_deliveries(status="retrying", since=date.min):
        assert_type(delivery["status"], types.DeliveryStatus)
    return error.code == "NOTFOUND"  # type: ignore[comparison-overlap]


async def asynchronous(client: AsyncClient) -> None:
    assert_type((await client.sandbox().publish(event="a", data=1))["repeated"], bool)
    async for page in client.feed():
        assert_type(page["next_cursor"], str)
    async for event in client.list_events():
        assert_type(event["raw_data"], str)
