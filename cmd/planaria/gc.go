package main

import (
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/planaria-backup/planaria/client"
	"github.com/planaria-backup/planaria/internal/units"
)

func newGC(g *globals) *cobra.Command {
	var opts client.CollectOptions
	cmd := &cobra.Command{
		Use:   "gc",
		Short: "Free the space of deleted backups",
		Long: `Apply the policies, delete what has had its time in the trash, and free the space
that no backup needs. A server does this by itself too.

On a server, backups and restores go on meanwhile. It works in a full store, and
can be stopped or killed at any moment: the next run carries on.`,
		Example: `  planaria gc
  planaria gc --empty-trash
  planaria gc --json | jq .freed_bytes`,
		Args:              arguments(0),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return g.withClient(cmd.Context(), func(c *client.Client) error {
				start := time.Now()
				opts.Progress = g.phases()
				report, err := c.Collect(cmd.Context(), opts)
				if err != nil {
					return err
				}
				return printReport(g, report, func(w io.Writer, r client.CollectReport) {
					if !g.quiet {
						printCollected(w, r, time.Since(start))
					}
				})
			})
		},
	}
	flags := cmd.Flags()
	flags.BoolVar(&opts.Full, "full", false, "count every reference afresh, and free even the least garbage")
	flags.BoolVar(&opts.EmptyTrash, "empty-trash", false, "first delete all that is in the trash, for good")
	flags.BoolVar(&opts.TrustClock, "trust-clock", false, "accept the present time after the clock has jumped")
	flags.BoolVar(&opts.Force, "force", false, "give up what only lost containers, or disks that are lost or were not recovered, could account for")
	return cmd
}

// phases shows a run's progress on a terminal, and with --verbose gives each phase a line.
func (g *globals) phases() func(client.CollectProgress) {
	var last client.CollectPhase
	steps := g.messages.Steps()
	return func(p client.CollectProgress) {
		if g.verbose && p.Phase != last {
			g.messages.Printf("gc: %s", p.Phase)
		}
		if last = p.Phase; steps != nil && !g.quiet {
			steps(string(p.Phase), p.Done, p.Total)
		}
	}
}

func printCollected(w io.Writer, r client.CollectReport, elapsed time.Duration) {
	size := units.FormatSize
	if r.TrashedVersions > 0 {
		fmt.Fprintf(w, "policies moved %s to the trash\n", units.Count(r.TrashedVersions, "version"))
	}
	if r.PurgedVersions > 0 {
		fmt.Fprintf(w, "deleted %s from the trash\n", units.Count(r.PurgedVersions, "version"))
	}
	fmt.Fprintf(w, "freed %s (%s) and rewrote %s, in %s\n", size(r.FreedBytes), units.Count(r.FreedBlocks, "block"), size(r.RewrittenBytes), units.FormatDuration(elapsed))
	if r.GarbageBytes > 0 {
		fmt.Fprintf(w, "about %s of garbage is left for a later run, or for --full\n", size(r.GarbageBytes))
	}
	printNotes(w, r.Notes)
}

// printDeletion writes the lines of status.
func printDeletion(w io.Writer, d client.DeletionStatus) {
	fmt.Fprintf(w, "trash      %s, %s\n", units.Count(d.TrashVersions, "version"), units.FormatSize(d.TrashBytes))
	if d.Last == nil {
		fmt.Fprintln(w, "last gc    never")
	} else {
		fmt.Fprintf(w, "last gc    %s, freed %s\n", d.Last.Finished.Local().Format(timeLayout), units.FormatSize(d.Last.FreedBytes))
	}
	if p := d.Running; p != nil {
		fmt.Fprintf(w, "gc now     %s, %d of %d\n", p.Phase, p.Done, p.Total)
	}
}
