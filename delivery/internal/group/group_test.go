package group

import (
	"fmt"
	"testing"
)

func TestItemsThatArriveDuringABatchShareTheNextUpToTheLimit(t *testing.T) {
	batches, proceed := make(chan []int), make(chan struct{})
	g := Group[int]{Limit: 5, Weight: func(n int) int { return n }, Run: func(batch []int) {
		batches <- batch
		<-proceed
	}}
	g.Add(1)
	got := [][]int{<-batches}
	for _, n := range []int{2, 2, 2, 9, 1} {
		g.Add(n)
	}
	close(proceed)
	got = append(got, <-batches, <-batches, <-batches)
	g.Add(7)
	if got = append(got, <-batches); fmt.Sprint(got) != "[[1] [2 2 2] [9] [1] [7]]" {
		t.Errorf("batches: %v", got)
	}
}
