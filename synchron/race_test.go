package synchron_test

import (
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/planaria-backup/planaria/internal/faultfs"
	"github.com/planaria-backup/planaria/synchron"
)

// A first append can arrive long after its caller gave up, while a repair installs the same container.
func TestALateCreationDisplacesNoInstalledContainer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		mem, d := labelledDisk(t, 0)
		draft, err := d.Draft(sampleName, samplePrefix)
		succeed(t, err)
		_, record := stamped(synchron.Start, 100)
		succeed(t, draft.Append(record, synchron.Ordinary))
		var installing sync.WaitGroup
		mem.Inject(faultfs.Rule{Ops: faultfs.Create, Suffix: ".scc", Do: func(faultfs.Call) {
			installing.Go(func() { err = draft.Install() })
			time.Sleep(time.Second)
		}})
		late, lateErr := d.Create(sampleName, samplePrefix)
		installing.Wait()
		succeed(t, err, lateErr)
		late.Close()
		if size := d.Size(sampleName); size != synchron.Start+int64(len(record)) {
			t.Fatalf("the container has %d bytes", size)
		}
	})
}
