package synchron_test

import (
	"errors"
	"io/fs"
	"runtime"
	"sync"
	"testing"

	"github.com/planaria-backup/planaria/internal/faultfs"
	"github.com/planaria-backup/planaria/synchron"
)

// A first append can arrive long after its caller gave up, while a repair installs the same container.
func TestALateCreationDisplacesNoInstalledContainer(t *testing.T) {
	mem, d := labelledDisk(t, 0)
	draft, err := d.Draft(sampleName, samplePrefix)
	succeed(t, err)
	_, record := stamped(synchron.Start, 100)
	succeed(t, draft.Append(record, synchron.Ordinary))
	install := sync.OnceValue(draft.Install)
	mem.Inject(faultfs.Rule{Ops: faultfs.Create, Suffix: ".scc", Do: func(faultfs.Call) {
		go func() { _ = install() }() // its error is taken below
		for d.Size(sampleName) == 0 {
			runtime.Gosched()
		}
	}})
	_, err = d.Create(sampleName, samplePrefix)
	succeed(t, install())
	if size := d.Size(sampleName); !errors.Is(err, fs.ErrExist) || size != synchron.Start+int64(len(record)) {
		t.Fatalf("the creation gave %v, and the container has %d bytes", err, size)
	}
}
