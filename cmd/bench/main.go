// Bench measures the real sealpost binary on a PostgreSQL with default settings, beside a relay that
// signs and forwards but stores nothing. All its traffic stays on loopback. Run it from the
// repository, on a quiet machine:
//
//	go run ./cmd/bench                 # the quick measures
//	go run ./cmd/bench all             # about an hour
//	go run ./cmd/bench one --profile . # with CPU and heap profiles of the server
//
// SEALPOST_* variables reach the server. Memory and CPU figures need Linux.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"slices"
	"syscall"
	"time"

	"github.com/alecthomas/kong"

	"github.com/sealpost/sealpost/internal/clock"
)

type options struct {
	Measures []string `arg:"" optional:"" enum:"all,one,ten,tenants,batch,latency,verify,round-trips,ordered,keyed,takeover,burst,outage,growth,search,logic,transform,batched,sql,sql-cost,idle,hanging,hanging-large,hanging-composed,filter,hostile,scripts,overload,soak" help:"Any of ${enum}; by default those before round-trips."`

	Runs       int  `default:"3" help:"Runs to take a median of."`
	Deliveries int  `default:"100000" help:"Deliveries in a throughput run."`
	Clients    int  `default:"64" help:"Publishers at once."`
	Tenants    int  `default:"1000" help:"Tenants in the measure of that name."`
	TenantKeys bool `help:"Publish with tenants' keys, whose calls enter the request history, instead of the operator's."`

	DatabaseAway time.Duration `placeholder:"DURATION" help:"Add this to each round trip between a node and its database."`
	Files        int           `placeholder:"N" help:"Limit a node to this many open files."`

	LatencyFor     time.Duration `default:"20s" help:"How long a latency run publishes 50 events a second."`
	Stored         []int         `default:"100000,1000000" help:"growth: the sizes of the log to measure at."`
	LogSize        int           `default:"1000000" help:"search: deliveries in the log, a tenth of them pending."`
	Searches       int           `default:"32" help:"search: searches at once."`
	Subscriptions  int           `default:"10000" help:"idle, burst: how many subscriptions."`
	IdleFor        time.Duration `default:"60s" help:"idle, burst: how long to watch."`
	KeyBacklog     int           `default:"100000" help:"keyed: events waiting behind the failing key."`
	Strikes        int           `default:"3" help:"takeover: how often to kill a node, and to freeze one."`
	OutageHanging  int           `default:"10000" help:"outage: subscriptions that hang, in tenants of ten."`
	OutageFor      time.Duration `default:"24s" help:"outage: how long to measure, after its first 8 s."`
	Hanging        int           `default:"1000" help:"hanging: receivers that never answer."`
	Backlog        int           `default:"100000" help:"hanging: events waiting for one of them."`
	LargeBacklog   int           `default:"500" help:"hanging-large: 1 MiB events waiting for one of them."`
	HostileTenants int           `default:"2" help:"hostile, scripts: tenants at once."`
	Generated      int           `default:"100" help:"hostile: generated cases, beside the known ones."`
	Seed           uint64        `default:"1" help:"hostile: the seed of those."`
	FloodClients   int           `default:"500" help:"overload: how many clients."`
	SoakFor        time.Duration `default:"10m" help:"soak: how long."`
	SoakRetention  time.Duration `default:"1m" help:"soak: the server's retention."`

	Binary     string        `type:"existingfile" help:"The sealpost to measure; built from this checkout if not set."`
	Profile    string        `type:"existingdir" placeholder:"DIR" help:"Write the server's CPU and heap profiles here. This slows it a little."`
	ProfileFor time.Duration `default:"5s" help:"The length of a CPU profile."`

	Relay    []string `hidden:"" help:"Be the relay, and forward to these URLs."`
	Provider bool     `hidden:"" help:"Be the hosting provider of the outage."`
}

// Validate is called by kong.
func (o *options) Validate() error {
	counts := append([]int{o.Runs, o.Deliveries, o.Clients, o.Tenants, o.Searches, o.Subscriptions, o.KeyBacklog, o.Strikes, o.OutageHanging, o.Hanging, o.HostileTenants, o.Generated, o.FloodClients}, o.Stored...)
	if slices.Min(counts) < 1 || min(o.LatencyFor, o.IdleFor, o.OutageFor, o.SoakFor, o.ProfileFor) < time.Second {
		return fmt.Errorf("counts start at 1 and lengths of time at 1s")
	}
	if o.LogSize < smallestLog {
		return fmt.Errorf("--log-size starts at %d", smallestLog)
	}
	if o.DatabaseAway < 0 || o.Files < 0 {
		return fmt.Errorf("--database-away and --files cannot be negative")
	}
	return nil
}

var measures = []struct {
	name string
	// quick measures run when none is named.
	quick bool
	run   func(*bench, context.Context) error
}{
	{"one", true, (*bench).oneSubscription},
	{"ten", true, (*bench).tenSubscriptions},
	{"tenants", true, (*bench).manyTenants},
	{"batch", true, (*bench).batches},
	{"latency", true, (*bench).latency},
	{"verify", true, (*bench).verification},
	{"round-trips", false, (*bench).roundTrips},
	{"ordered", false, (*bench).ordered},
	{"keyed", false, (*bench).keyed},
	{"takeover", false, (*bench).takeover},
	{"burst", false, (*bench).burst},
	{"outage", false, (*bench).outage},
	{"growth", false, (*bench).growth},
	{"search", false, (*bench).search},
	{"logic", false, (*bench).logicRates},
	{"transform", false, (*bench).transformRates},
	{"batched", false, (*bench).batchedRates},
	{"sql", false, (*bench).sqlLatency},
	{"sql-cost", false, (*bench).sqlCost},
	{"idle", false, (*bench).idle},
	{"hanging", false, (*bench).hangingSmall},
	{"hanging-large", false, (*bench).hangingLarge},
	{"hanging-composed", false, (*bench).hangingComposed},
	{"filter", false, (*bench).costlyFilter},
	{"hostile", false, (*bench).hostileLogic},
	{"scripts", false, (*bench).scripts},
	{"overload", false, (*bench).overload},
	{"soak", false, (*bench).soak},
}

func main() {
	var opts options
	parsed := kong.Parse(&opts, kong.Name("bench"), kong.Description("Measure Sealpost on this machine."))
	if opts.Relay != nil {
		parsed.FatalIfErrorf(serveRelay(opts.Relay))
		return
	}
	if opts.Provider {
		parsed.FatalIfErrorf(serveProvider())
		return
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	parsed.FatalIfErrorf(run(ctx, opts))
}

func run(ctx context.Context, opts options) error {
	b, err := setUp(ctx, opts)
	if err != nil {
		return err
	}
	defer b.close()
	var postgres string
	if err := b.query(ctx, "postgres", `SHOW server_version`, &postgres); err != nil {
		return err
	}
	roundTrip, err := b.roundTrip(ctx)
	if err != nil {
		return err
	}
	fmt.Printf("%d cores, %s/%s, %s, PostgreSQL %s at a round trip of %.2f ms; %d clients, medians of %d runs\n",
		runtime.NumCPU(), runtime.GOOS, runtime.GOARCH, runtime.Version(), postgres, roundTrip.Seconds()*1000, opts.Clients, opts.Runs)
	for _, measure := range measures {
		named := slices.Contains(opts.Measures, measure.name) || slices.Contains(opts.Measures, "all")
		if named || measure.quick && len(opts.Measures) == 0 {
			b.measure = measure.name
			if err := measure.run(b, ctx); err != nil {
				return fmt.Errorf("%s: %w", measure.name, err)
			}
		}
	}
	return nil
}

func heading(format string, args ...any) { fmt.Printf("\n"+format+"\n", args...) }

func report(label, format string, args ...any) {
	fmt.Printf("  %-34s %s\n", label, fmt.Sprintf(format, args...))
}

// quantile returns the value below which the given share of values lies.
func quantile[T ~int64 | ~float64](values []T, share float64) T {
	sorted := slices.Sorted(slices.Values(values))
	return sorted[min(int(share*float64(len(sorted))), len(sorted)-1)]
}

func median[T ~int64 | ~float64](values []T) T { return quantile(values, 0.5) }

func milliseconds(d time.Duration) string { return fmt.Sprintf("%.1f ms", d.Seconds()*1000) }

func microseconds(d time.Duration) string { return fmt.Sprintf("%.0f µs", d.Seconds()*1e6) }

func mebibytes(bytes int64) string {
	if bytes == 0 {
		return "not measured"
	}
	return fmt.Sprintf("%.0f MiB", float64(bytes)/(1<<20))
}

// pause is clock.Sleep for the measures, which pass the end of ctx on as their error.
func pause(ctx context.Context, d time.Duration) error {
	clock.Sleep(ctx, d)
	return ctx.Err()
}
