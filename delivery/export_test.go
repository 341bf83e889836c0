package delivery

import "github.com/sealpost/sealpost/delivery/internal/lane"

// Stopping is closed once Stop has begun.
func (s *Service) Stopping() <-chan struct{} { return s.tasks.Done() }

func (s *Service) Lanes() *lane.Runner { return s.lanes }
