package home

import (
	"time"

	"github.com/planaria-backup/planaria/internal/kv"
	"github.com/planaria-backup/planaria/synchron"
)

// ScrubPosition is the content of ScrubFile, so that a pass goes on where it stopped.
type ScrubPosition struct {
	kv.Versioned
	UnderWay bool `json:"under_way,omitempty"`
	// After is the last synchron that the pass has read.
	After synchron.ID `json:"after"`
	Began time.Time   `json:"began"`
}

// ReadScrub returns the zero position, from which a pass begins at once, if none can be read.
func (h Home) ReadScrub() ScrubPosition {
	p, err := kv.ReadDocument[ScrubPosition](h.FS, h.Path(ScrubFile))
	if err != nil {
		return ScrubPosition{}
	}
	return p
}

// WriteScrub replaces the position durably.
func (h Home) WriteScrub(p ScrubPosition) error {
	p.Versioned = kv.Versioned{Format: kv.Format}
	return kv.WriteDocument(h.FS, h.Path(ScrubFile), p)
}
