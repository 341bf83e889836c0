package delivery

import (
	"context"
	"log/slog"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/riverqueue/river"
	"github.com/riverqueue/river/riverdriver/riverpgxv5"

	"github.com/sealpost/sealpost/delivery/internal/lane"
	"github.com/sealpost/sealpost/delivery/internal/upkeep"
	"github.com/sealpost/sealpost/internal/contain"
	"github.com/sealpost/sealpost/internal/db"
)

// Jobs are inserted by sealpost.enqueue, inside the statement that gives them work. A job holds
// only the id of its subject, and says "look at this": what there is to do is in our own tables.
type subject struct {
	ID int64 `json:"id"`
}

type (
	laneJob    struct{ subject } // a subscription
	replayJob  struct{ subject } // a row of replays
	erasureJob struct{ subject } // a space
)

func (laneJob) Kind() string    { return "lane" }
func (replayJob) Kind() string  { return "replay" }
func (erasureJob) Kind() string { return "erasure" }

const (
	// A task cut off here is taken up again. It is no shorter because this node may be the one that
	// rescues the jobs of a node of data format 1, which hold a lane for over ten minutes.
	jobTimeout = 15 * time.Minute
	// Finished jobs are not the log.
	jobRetention = 10 * time.Second
)

func (s *Service) newRiver() (*river.Client[pgx.Tx], error) {
	workers := river.NewWorkers()
	river.AddWorker(workers, river.WorkFunc(func(_ context.Context, job *river.Job[laneJob]) error {
		if !s.lanes.Take(job.Args.ID) {
			return river.JobSnooze(0)
		}
		return nil
	}))
	river.AddWorker(workers, river.WorkFunc(func(ctx context.Context, job *river.Job[replayJob]) error {
		return s.task(ctx, job.Args.ID, s.manual.RunPass)
	}))
	river.AddWorker(workers, river.WorkFunc(func(ctx context.Context, job *river.Job[erasureJob]) error {
		return s.task(ctx, job.Args.ID, s.keeper.EraseSpace)
	}))

	// Every insert sends a notification, so polling is only a backstop, except behind a pooler.
	promptly, eventually := 3*time.Second, 5*time.Second
	if s.cfg.DB.Pooled {
		promptly, eventually = 50*time.Millisecond, 250*time.Millisecond
	}
	return river.NewClient(riverpgxv5.New(s.cfg.DB.Pool), &river.Config{
		Schema:        db.Schema,
		Workers:       workers,
		Logger:        slog.New(warnings{s.cfg.Logger.Handler()}),
		PollOnly:      s.cfg.DB.Pooled,
		FetchCooldown: 2 * time.Millisecond,
		Queues: map[string]river.QueueConfig{
			lane.Queue:       {MaxWorkers: s.cfg.MaxLanes, FetchPollInterval: promptly},
			lane.SlowQueue:   {MaxWorkers: s.cfg.MaxLanes, FetchPollInterval: eventually},
			upkeep.TaskQueue: {MaxWorkers: 4, FetchPollInterval: eventually},
		},
		JobTimeout:                  jobTimeout,
		RescueStuckJobsAfter:        jobTimeout + time.Minute,
		CompletedJobRetentionPeriod: jobRetention,
		CancelledJobRetentionPeriod: jobRetention,
		DiscardedJobRetentionPeriod: time.Hour,
	})
}

// task runs work that can be dropped at any point, and drops it when the node stops.
func (s *Service) task(ctx context.Context, id int64, work func(context.Context, int64) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.tasks, cancel)()
	err := contain.Run(s.cfg.Logger, "a job", func() error { return work(ctx, id) })
	if err == nil || s.tasks.Err() != nil {
		return nil
	}
	s.cfg.Logger.Warn("a background task failed, and will be taken up again", "error", err)
	return err
}

// warnings drops River's routine lines.
type warnings struct{ slog.Handler }

func (w warnings) Enabled(ctx context.Context, level slog.Level) bool {
	return level >= slog.LevelWarn && w.Handler.Enabled(ctx, level)
}
