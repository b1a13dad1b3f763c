package sim

import (
	"encoding/json"
	"flag"
	"fmt"
	"maps"
	"regexp"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

// fixedSeeds are those of CI. They are few, and chosen to have every fault between them.
const fixedSeeds = "1-4,35,93,365,379,474,527,532,542"

var (
	seeds  = flag.String("seeds", fixedSeeds, "the seeds to run: numbers and ranges, such as 7,20-29")
	having = flag.String("having", "", "run only those whose shape and faults match this pattern")
)

// stuck is how long a seed may take by the real clock. Simulated time stands still while a goroutine spins or waits for a mutex.
const stuck = 15 * time.Minute

func parseSeeds(t *testing.T, text string) (all []uint64) {
	for span := range strings.SplitSeq(text, ",") {
		from, to, isRange := strings.Cut(span, "-")
		if !isRange {
			to = from
		}
		first, firstErr := strconv.ParseUint(from, 10, 32)
		last, lastErr := strconv.ParseUint(to, 10, 32)
		if firstErr != nil || lastErr != nil || last < first {
			t.Fatalf("%q is neither a seed nor a range of seeds", span)
		}
		for seed := first; seed <= last; seed++ {
			all = append(all, seed)
		}
	}
	return all
}

func TestSeeds(t *testing.T) {
	wanted, err := regexp.Compile(*having)
	if err != nil {
		t.Fatal(err)
	}
	for _, seed := range parseSeeds(t, *seeds) {
		if wanted.MatchString(Describe(seed)) {
			t.Run(fmt.Sprint(seed), func(t *testing.T) { runSeed(t, seed) })
		} else {
			t.Logf("seed %d is not wanted", seed)
		}
	}
}

// A new fault changes the plan of every seed.
func TestFixedSeedsPlanEveryFaultAndTheLargestCluster(t *testing.T) {
	planned, sizes := map[string]bool{}, map[int]bool{}
	for _, seed := range parseSeeds(t, fixedSeeds) {
		s, list, _ := plan(seed)
		for _, f := range list {
			planned[f.name], sizes[s.nodes] = true, true
		}
	}
	for _, f := range append(slices.Clone(faults), pastClass) {
		if !planned[f.name] {
			t.Errorf("no fixed seed has %q", f.name)
		}
	}
	if !sizes[1] || !sizes[maxNodes] {
		t.Errorf("the clusters have %v nodes", slices.Sorted(maps.Keys(sizes)))
	}
}

func runSeed(t *testing.T, seed uint64) {
	repeat := fmt.Sprintf("repeat it with: go test ./test/sim -run TestSeeds -seeds %d -count 20 -failfast", seed)
	defer time.AfterFunc(stuck, func() {
		debug.SetTraceback("all")
		panic("the simulation is stuck; " + repeat)
	}).Stop()
	finished := false
	defer func() {
		if t.Failed() || !finished {
			t.Log(repeat)
		}
	}()
	tally, _ := json.Marshal(Run(t, seed))
	t.Logf("tally %s", tally)
	finished = true
}
