package main

import (
	"context"
	"testing"

	"github.com/sealpost/sealpost/signing"
	"github.com/sealpost/sealpost/verify"
	"github.com/sealpost/sealpost/verify/verifytest"
)

func (b *bench) verification(context.Context) error {
	heading("One verification of a 1 KiB body, in Go")
	secret, body := signing.GenerateSecret().Text(), noise(smallEvent)
	header := verifytest.NewRequest(secret, "/", body).Header
	verifier, err := verify.New(verify.Config{Secrets: []string{secret}})
	if err != nil {
		return err
	}
	if err := b.timeCall("Verifier.Verify", func() error {
		_, err := verifier.Verify(body, header)
		return err
	}); err != nil {
		return err
	}
	signature := header.Get("X-Ariftly-Signature")
	return b.timeCall("Signature", func() error { return verify.Signature(secret, body, signature) })
}

func (b *bench) timeCall(name string, call func() error) (err error) {
	var nanoseconds, allocations []int64
	for range b.Runs {
		result := testing.Benchmark(func(timer *testing.B) {
			for timer.Loop() {
				if failure := call(); failure != nil {
					err = failure
				}
			}
		})
		nanoseconds, allocations = append(nanoseconds, result.NsPerOp()), append(allocations, result.AllocsPerOp())
	}
	if err == nil {
		report(name, "%d ns, %d allocations", median(nanoseconds), median(allocations))
	}
	return err
}
