package sdk_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"

	"github.com/sealpost/sealpost/sdk"
)

func Example() {
	url, operatorKey, stop := exampleServer()
	defer stop()
	ctx := context.Background()

	operator, err := sdk.New(sdk.Config{URL: url, APIKey: operatorKey})
	if err != nil {
		log.Fatal(err)
	}
	if _, err := operator.PutTenant(ctx, "globex", sdk.TenantChange{Name: sdk.Set("Globex")}); err != nil {
		log.Fatal(err)
	}
	client := operator.ForTenant("globex")
	for range 2 {
		receipt, err := client.Publish(ctx, sdk.NewEvent{Event: "invoice.paid", Data: []byte(`{"total": 1.10}`), IdempotencyKey: "invoice-1"})
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println("repeated:", receipt.Repeated)
	}
	for event, err := range client.Events(sdk.EventFilter{Event: "invoice.*"}).All(ctx) {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(event.Event, string(event.Data))
	}
	// Output:
	// repeated: false
	// repeated: true
	// invoice.paid {"total": 1.10}
}

func ExampleClient_Stream() {
	client, stop := exampleClient()
	defer stop()
	ctx := context.Background()

	connected := func(string) {
		if _, err := client.Publish(ctx, sdk.NewEvent{Event: "user.created", Data: []byte(`{"id":7}`)}); err != nil {
			log.Fatal(err)
		}
	}
	for event, err := range client.Stream(ctx, sdk.StreamOptions{OnConnect: connected}) {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(event.Event) // store event.Cursor to go on from here another day
		break
	}
	// Output: user.created
}

func ExampleError() {
	client, stop := exampleClient()
	defer stop()

	_, err := client.Publish(context.Background(), sdk.NewEvent{Event: "no.stars.*", Data: []byte(`{}`)})
	if refusal, ok := errors.AsType[*sdk.Error](err); ok {
		fmt.Println(errors.Is(err, sdk.ErrInvalidRequest), refusal.Status, refusal.Field)
	}
	// Output: true 400 event
}

func ExampleWebhookChange() {
	body, _ := json.Marshal(sdk.WebhookChange{Ordered: sdk.Set(false), Filter: sdk.Reset[string]()})
	fmt.Println(string(body))
	// Output: {"filter":null,"ordered":false}
}
