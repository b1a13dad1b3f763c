package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"
)

// switchHint is what pflag puts behind the name of every flag that takes no value.
const switchHint = "[=true|false]"

// plainSwitches keeps that hint out of the help of a command and those below it.
func plainSwitches(root *cobra.Command) {
	usage := root.UsageFunc()
	root.SetUsageFunc(func(cmd *cobra.Command) error {
		var text strings.Builder
		out := cmd.OutOrStderr()
		cmd.SetOut(&text)
		defer cmd.SetOut(out)
		if err := usage(cmd); err != nil {
			return err
		}
		_, err := fmt.Fprint(out, strings.ReplaceAll(text.String(), switchHint, strings.Repeat(" ", len(switchHint))))
		return err
	})
}
