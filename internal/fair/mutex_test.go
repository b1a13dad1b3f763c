package fair

import (
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestMutexGoesRoundInOrderWhileTimePasses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var (
			m     Mutex
			wg    sync.WaitGroup
			order []int
		)
		for i := range 4 {
			wg.Go(func() {
				m.Lock()
				defer m.Unlock()
				time.Sleep(time.Duration(4-i) * time.Second)
				order = append(order, i)
			})
			synctest.Wait()
		}
		taken := m.TryLock()
		if wg.Wait(); taken || !m.TryLock() || !slices.Equal(order, []int{0, 1, 2, 3}) {
			t.Fatalf("taken while held: %v; order: %v", taken, order)
		}
	})
}
