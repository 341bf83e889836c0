package sandbox

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/sealpost/sealpost/internal/fault"
	"github.com/sealpost/sealpost/internal/testkit"
	"github.com/sealpost/sealpost/internal/testkit/hostile"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func newPool(t *testing.T) *Pool {
	p := New(Config{Logger: slog.New(slog.NewTextHandler(t.Output(), nil))})
	t.Cleanup(p.Close)
	return p
}

func job(data string, programs ...string) Job {
	return Job{Input: Input{Event: "a", Data: []byte(data)}, Programs: programs}
}

// outcomes runs the jobs and returns a letter for each result, with a space between jobs.
func outcomes(t *testing.T, p *Pool, tenant string, kind Kind, jobs ...Job) string {
	t.Helper()
	if err := p.Run(t.Context(), tenant, kind, jobs); err != nil {
		return err.Error()
	}
	var letters []byte
	for _, job := range jobs {
		for _, r := range job.Results {
			letters = append(letters, "-PRIFS"[r.Outcome])
		}
		letters = append(letters, ' ')
	}
	return strings.TrimSpace(string(letters))
}

func want(t *testing.T, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestEachProgramOfEachJobGetsItsOwnResult(t *testing.T) {
	t.Parallel()
	p := newPool(t)
	filters := []string{`data.n == 1`, `data.n ==`, `data.n > "a"`}
	want(t, outcomes(t, p, "a", Filter, job(`{"n":1}`, filters...), job(`{"n":2}`, filters[0])), "PIF R")
	integer := `{"type":"integer"}`
	want(t, outcomes(t, p, "a", Schema, job(`1`, integer), job(`"a"`, integer), job(``, integer, `7`)), "P R PI")
}

func TestCallsThatShareTurnsKeepTheirResultsApart(t *testing.T) {
	t.Parallel()
	p, even := newPool(t), `[data].all(n, n % 2 == 0)`
	var callers sync.WaitGroup
	for caller := range 40 {
		callers.Go(func() {
			var jobs []Job
			var expected []string
			for i := range 1 + 5*caller {
				jobs, expected = append(jobs, job(fmt.Sprint(caller+i), even)), append(expected, "PR"[(caller+i)%2:][:1])
			}
			want(t, outcomes(t, p, fmt.Sprint(caller%4), Filter, jobs...), strings.Join(expected, " "))
		})
	}
	callers.Wait()
}

func TestARunPastItsLimitIsStoppedAndItsNeighboursAreJudged(t *testing.T) {
	t.Parallel()
	for source, why := range map[string]string{hostile.HugeValue: "stopped", hostile.Endless: "ran for more than", hostile.EndlessCompile: "stopped"} {
		p, yes := newPool(t), `true`
		jobs := []Job{job(`1`, yes, source, yes), job(`1`, yes)}
		want(t, outcomes(t, p, "a", Filter, jobs...), "PSP P")
		if message := jobs[0].Results[1].Message; !strings.Contains(message, why) || p.Stops() != 1 || p.Faults() != 0 {
			t.Errorf("%.40s gave %q, with %d stops and %d faults", source, message, p.Stops(), p.Faults())
		}
	}
}

func TestABatchPaysForSixStopsAndFailsNoOtherFilter(t *testing.T) {
	t.Parallel()
	p, bomb, yes := newPool(t), hostile.Armed(hostile.HugeValue), `[1].all(n, n == 1)`
	var jobs []Job
	for range 20 {
		jobs = append(jobs, job(`{"armed":1}`, bomb, yes))
	}
	want(t, outcomes(t, p, "a", Filter, jobs...), strings.TrimSpace(strings.Repeat("SP ", 20)))
	if p.Stops() != maxStops {
		t.Errorf("it was run %d times", p.Stops())
	}
	want(t, outcomes(t, p, "a", Filter, job(`{}`, bomb, yes)), "PP")
}

func TestManyEndlessFiltersRefuseNoPublish(t *testing.T) {
	t.Parallel()
	p, programs := newPool(t), []string{}
	for i := range maxStops + 2 {
		programs = append(programs, hostile.Endless+strings.Repeat(" ", i))
	}
	programs = append(programs, `true`)
	for _, stops := range []int64{maxStops + 2, 2*maxStops + 2} { // the second time, two are not run
		jobs := []Job{job(`1`, programs...)}
		want(t, outcomes(t, p, "a", Filter, jobs...), "SSSSSSSSP")
		short := slices.IndexFunc(jobs[0].Results, func(r Result) bool { return strings.Contains(r.Message, "less time") })
		if p.Stops() != stops || short != fullStops {
			t.Errorf("%d stops, want %d; the first with less time is number %d", p.Stops(), stops, short)
		}
	}
}

func TestAFilterKeepsItsWholeLimitBesideKnownCostlyOnes(t *testing.T) {
	tenant := &tenant{stoppedFilters: map[string]bool{"known": true}}
	c := &call{jobs: []Job{job(`1`, "known", "other")}, stops: fullStops}
	c.jobs[0].Results, tenant.calls = make([]Result, 2), []*call{c}
	tasks, _ := tenant.nextTurn()
	want(t, fmt.Sprint(tasks[0].Short), "[true false]")
}

func TestSeparatePublishesDoNotPayForEachOthersStops(t *testing.T) {
	t.Parallel()
	p, bomb := newPool(t), hostile.Armed(hostile.HugeValue)
	armed, harmless := job(`{"armed":1}`, bomb), job(`{}`, bomb)
	armed.Separate, harmless.Separate = true, true
	want(t, outcomes(t, p, "a", Filter, armed, armed, armed, harmless), errBehind.Error())
	want(t, outcomes(t, p, "a", Filter, armed, harmless), "S P")
}

func TestOneSlowRunDoesNotPutATenantBehindThoseThatWereStopped(t *testing.T) {
	p := New(Config{})
	after := func(name string, r reply) *tenant {
		t := &tenant{account: account{name: name}}
		t.charge([]step{{job: &Job{}}}, []reply{r})
		p.enqueue(t)
		return t
	}
	stopped := after("stopped", reply{Result: Result{Outcome: Stopped}, Exiting: true})
	slow := after("slow", reply{TooSlow: true, Exiting: true, Took: Filter.quickLimit(0, 0)})
	old := &call{waitingSince: time.Now().Add(-2 * patience)}
	want(t, fmt.Sprint(p.publishing.slow.waiting[0].name, " ", p.overdue(slow, old), p.overdue(stopped, old)), "slow false true")
	(&worker{Pool: p, queue: &p.publishing.slow}).rest(time.Hour) // it returns, because the first tenant is not heavy
}

func TestAStoppedSchemaEndsItsCall(t *testing.T) {
	t.Parallel()
	costly := hostile.Known()[5]
	schema := costly.Schema
	want(t, outcomes(t, newPool(t), "a", Schema, job(`[1]`, schema), job(costly.Data, schema), job(`[1]`, schema)), "P S -")
}

func TestTheLargestPayloadsFitInTheLimits(t *testing.T) {
	t.Parallel()
	p := newPool(t)
	for _, item := range []string{`0`, `{}`, `{"":{"":{"":0}}}`, `[[]]`} {
		data := "[" + strings.Repeat(item+",", (1<<20-2)/(len(item)+1)-1) + item + "]"
		want(t, outcomes(t, p, "a", Filter, job(data, `size(data) > 1`)), "P")
		want(t, outcomes(t, p, "b", Schema, job(data, `{"items":{"type":["number","object","array"]}}`)), "P")
	}
}

func TestSlowTenantsLeaveProcessesForTheOthers(t *testing.T) {
	t.Parallel()
	p, ctx := newPool(t), t.Context()
	endless := func(tenant string) error {
		return p.Run(ctx, tenant, Filter, []Job{job(`1`, hostile.Endless)})
	}
	tenants := []string{"x", "y", "z"}
	for _, tenant := range tenants {
		want(t, outcomes(t, p, tenant, Filter, job(`1`, hostile.HugeValue)), "S")
	}
	var flood sync.WaitGroup
	defer flood.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	for _, tenant := range tenants {
		for range mostHeavyCalls + 1 {
			flood.Go(func() {
				if err := endless(tenant); err != nil && !fault.Is(err, fault.Unavailable) {
					t.Error(err)
				}
			})
		}
	}
	testkit.Eventually(t, "the flood to queue", func() bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		return len(p.publishing.slow.waiting) >= len(tenants)-1 || p.Stops() > int64(len(tenants))
	})
	want(t, outcomes(t, p, "healthy", Filter, job(`1`, `true`)), "P")
	p.mu.Lock()
	defer p.mu.Unlock()
	if idle := len(p.publishing.quick.idle) + p.publishing.quick.unstarted; len(p.publishing.quick.waiting) > 0 || idle == 0 {
		t.Errorf("%d tenants wait for the quick processes, of which %d are free", len(p.publishing.quick.waiting), idle)
	}
}

func TestARunTooSlowForTheQuickProcessesGetsItsVerdictInTheSlowOne(t *testing.T) {
	t.Parallel()
	p := newPool(t)
	slowUnused := func() bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		return p.publishing.slow.unstarted > 0
	}
	// The work doubles until it passes the quick limit, so the machine's speed does not matter.
	for n := 1; slowUnused() && !t.Failed(); n *= 2 {
		data := "[" + strings.Repeat("1e99999,", n) + "1]"
		want(t, outcomes(t, p, fmt.Sprint("tenant", n), Schema, job(data, `{"items":{"type":"integer"}}`)), "P")
	}
	if p.Stops()+p.Faults() != 0 {
		t.Errorf("%d stops and %d faults", p.Stops(), p.Faults())
	}
}

func TestAPoolWithoutWorkStartsNothingAndAClosedOneRefuses(t *testing.T) {
	t.Parallel()
	p := New(Config{})
	want(t, outcomes(t, p, "a", Filter, job(`1`)), "")
	if p.publishing.quick.unstarted != quickProcesses {
		t.Error("a worker was started")
	}
	p.Close()
	want(t, outcomes(t, p, "a", Filter, job(`1`, `true`)), errBroken.Error())
}

func BenchmarkRoundTrip(b *testing.B) {
	p := New(Config{})
	defer p.Close()
	jobs := []Job{job(`{"lines":[{"sku":"a"},{"sku":"pro-1"}]}`, `data.lines.exists(l, l.sku.startsWith("pro-"))`)}
	for b.Loop() {
		if err := p.Run(b.Context(), "a", Filter, jobs); err != nil {
			b.Fatal(err)
		}
	}
}
