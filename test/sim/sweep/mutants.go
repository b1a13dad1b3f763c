package main

// A mutant is one way to break the product.
type mutant struct {
	name string
	// where is a pattern for the seeds that have a chance of catching it. The rest are not tried.
	where string
	edits []edit
}

// An edit replaces text that a file has exactly once. In new, MUTANT is true while its mutant is the one being tried.
type edit struct{ file, old, new string }

// before puts a statement in front of some text.
func before(file, text, statement string) edit { return edit{file, text, statement + "\n" + text} }

var mutants = []mutant{
	{"skip-sync", "^1 ", []edit{
		before("supernode/internal/holder/append.go", "w.syncing.Lock()", "if MUTANT { return nil }"),
	}},
	{"skip-folder-sync", "^1 ", []edit{
		{"synchron/writer.go", "if !w.dirSynced && ", "if !MUTANT && !w.dirSynced && "},
	}},
	{"ignore-failed-fsync", "^1 .*fsync.*fsync", []edit{
		{"synchron/writer.go", "w.file.SyncData(); err != nil", "w.file.SyncData(); err != nil && !MUTANT"},
	}},
	{"skip-log-sync", "^[23] .*everywhere", []edit{
		{"internal/cluster/internal/raftstore/store.go", "s.db.Commit(b, true)", "s.db.Commit(b, !MUTANT)"},
	}},
	{"trust-own-disk", "^3 .*old ledger", []edit{
		{"internal/cluster/internal/probation/probation.go", "p.over = !past ||", "p.over = MUTANT || !past ||"},
	}},
	{"skip-marker", "^1 ", []edit{
		before("supernode/internal/holder/markers.go", "case k.count >= maxMarkers:", "case MUTANT:"),
	}},
	{"stale-composition", "^[23] .*stale writer", []edit{
		{"internal/ledger/synchrons.go", "Opening{s.Prefix, s.Composition}); err != nil", "Opening{s.Prefix, s.Composition}); err != nil && !MUTANT"},
	}},
	{"unreadable-duplicate", "^1 .*past the class", []edit{
		{"supernode/internal/holder/read.go", "if holds(c.Name, ", "if MUTANT || holds(c.Name, "},
	}},
	{"weaker-duplicate", "^1 ", []edit{
		{"supernode/internal/locate/duplicates.go", "next.Needed <= want.Needed", "next.Needed <= want.Needed || MUTANT"},
		before("supernode/internal/locate/duplicates.go", "good, expected, total :=", "if MUTANT { want.Needed = c.Needed }"),
	}},
	{"unchecked-bytes", "^1 .*rot in containers", []edit{
		{"synchron/record.go", "if crc32.Checksum(fragment, castagnoli) !=", "if !MUTANT && crc32.Checksum(fragment, castagnoli) !="},
		{"internal/block/pack.go", "if h.Address(b) != a", "if !MUTANT && h.Address(b) != a"},
	}},
	{"stale-listing", "^3 ", []edit{
		{"internal/node/internal/access/access.go", "a.Ledger.Barrier(ctx); err != nil", "a.Ledger.Barrier(ctx); err != nil && !MUTANT"},
	}},
	{"hopeful-status", "^1 ", []edit{
		before("supernode/condition.go", "if spare -= size; spare < 0", "if MUTANT { size = 1 }"),
	}},
	{"never-mend", "^1 .*rot in containers", []edit{
		{"supernode/internal/mend/queue.go", "(target != holder || damaged)", "(target != holder || damaged && !MUTANT)"},
	}},
	{"late-nfs-change", "^[23] ", []edit{
		{"internal/share/owner.go", "= t.answers.overtaken(", "= !MUTANT && t.answers.overtaken("},
	}},
	{"stale-tape-position", "^[23] ", []edit{
		{"internal/tape/write.go", "case t.adrift:", "case t.adrift && !MUTANT:"},
	}},
	{"leak-reader-pin", "^1 ", []edit{
		{"internal/catalog/lease.go", "shift(tx, lease.Pin, block.Address{})", "if !MUTANT { shift(tx, lease.Pin, block.Address{}) }"},
	}},
}
