package fair

import "sync"

// Mutex is a lock to hold while a disk works. Those who wait get it in the order of their
// coming, and unlike with a sync.Mutex, simulated time goes on meanwhile. The zero value is unlocked.
type Mutex struct {
	mu      sync.Mutex
	held    bool
	waiting []chan struct{}
}

// Lock waits for the lock.
func (m *Mutex) Lock() {
	m.mu.Lock()
	if !m.held {
		m.held = true
		m.mu.Unlock()
		return
	}
	turn := make(chan struct{})
	m.waiting = append(m.waiting, turn)
	m.mu.Unlock()
	<-turn
}

// TryLock takes the lock if it is free, and reports whether it was.
func (m *Mutex) TryLock() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	free := !m.held
	m.held = true
	return free
}

// Unlock passes the lock on.
func (m *Mutex) Unlock() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.held = len(m.waiting) > 0; m.held {
		close(m.waiting[0])
		m.waiting = m.waiting[1:]
	}
}
