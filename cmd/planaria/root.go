package main

import (
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

func newRoot(g *globals) *cobra.Command {
	root := &cobra.Command{
		Use:   "planaria",
		Short: "Deduplicated, erasure-coded backups",
		Long: `Planaria stores backups once, however often their data repeats, and spreads
them over disks so that some can be lost.

Exit codes: 0 done, 1 failed, 2 wrong usage, 3 stored but incomplete,
4 the served node has left its cluster.`,
		Example: `  planaria backup documents ~/Documents
  tar -c /srv | planaria backup srv
  planaria list
  planaria restore documents --to restored`,
		SilenceErrors:     true,
		SilenceUsage:      true,
		PersistentPreRunE: refuseEmptyFlags,
	}
	root.SetFlagErrorFunc(func(_ *cobra.Command, err error) error { return usageError{err} })
	g.addFlags(root)
	root.AddCommand(newInit(g), newBackup(g), newRestore(g), newList(g), newLs(g), newStatus(g), newVerify(g), newRecover(g))
	root.AddCommand(newDelete(g), newUndelete(g), newLock(g), newHold(g), newRetain(g), newGC(g))
	root.AddCommand(newServe(g), newToken(g), newNode(g), newDisk(g), newCA(g), newAudit(g))
	root.AddCommand(newShare(g))
	root.AddCommand(newVTL(g))
	root.AddCommand(newCopy(g), newApply(g), newScheduler(g))
	root.AddCommand(newDemo(g))
	root.AddCommand(newManual())
	root.InitDefaultCompletionCmd()
	requireSubcommand(root)
	plainSwitches(root)
	addVersion(root, g)
	return root
}

// requireSubcommand makes a missing or unknown subcommand wrong usage, at every level.
func requireSubcommand(group *cobra.Command) {
	if !group.HasSubCommands() {
		return
	}
	for _, sub := range group.Commands() {
		requireSubcommand(sub)
	}
	group.Args, group.SuggestionsMinimumDistance = cobra.ArbitraryArgs, 2
	group.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 {
			cmd.PrintErr(cmd.UsageString())
			return usagef("name a command")
		}
		if near := cmd.SuggestionsFor(args[0]); len(near) > 0 {
			return usagef("unknown command %q: did you mean %q?", args[0], near[0])
		}
		return usagef("unknown command %q", args[0])
	}
}

// refuseEmptyFlags catches an unset shell variable, which would otherwise pick
// the default store or turn encryption off.
func refuseEmptyFlags(cmd *cobra.Command, _ []string) (err error) {
	cmd.Flags().Visit(func(f *pflag.Flag) {
		values := []string{f.Value.String()}
		if list, ok := f.Value.(pflag.SliceValue); ok {
			values = list.GetSlice()
		}
		if slices.Contains(values, "") {
			err = usagef("--%s is empty", f.Name)
		}
	})
	return err
}

// arguments accepts the named arguments, of which the first few are required.
func arguments(required int, names ...string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		switch {
		case len(args) < required:
			return usagef("%s is missing", names[len(args)])
		case len(args) > len(names):
			return usagef("unexpected argument %q", args[len(names)])
		}
		return nil
	}
}

// givenInt returns value if the flag was given, and nil otherwise.
func givenInt(cmd *cobra.Command, flag string, value *int) *int {
	if cmd.Flags().Changed(flag) {
		return value
	}
	return nil
}
