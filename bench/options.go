package main

import (
	"errors"
	"flag"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	floorName    = "floor"
	latchkeyName = "latchkey"
	againstName  = "other build"
	hydraName    = "hydra"
	nodeName     = "oidc-provider"
)

var allServers = []string{floorName, latchkeyName, nodeName, hydraName}

type options struct {
	servers, operations     []string
	duration, warmUp, limit time.Duration
	connections, tokens     int
	env, postgresSettings   []string
	parent, profiles, pgo   string
	chart, against          string
	// program, if set, is the Latchkey to run in place of the one that is built.
	program          string
	growth, scaleOut bool
	skipBuild        bool
	sizes            []int
	refreshes        int
}

func parseOptions() (options, error) {
	var allOperations []string
	for _, o := range operations {
		allOperations = append(allOperations, o.name)
	}
	o := options{servers: allServers, operations: allOperations, sizes: []int{1_000_000}}
	flag.Func("servers", "`list` of "+strings.Join(allServers, ",")+" (default all)", subset(&o.servers))
	flag.Func("ops", "`list` of "+strings.Join(allOperations, ",")+" (default all)", subset(&o.operations))
	flag.DurationVar(&o.duration, "duration", 6*time.Second, "how long to measure each operation")
	flag.DurationVar(&o.warmUp, "warmup", time.Second, "how long to warm each operation up")
	flag.DurationVar(&o.limit, "limit", 45*time.Minute, "give up after this long, builds included")
	flag.IntVar(&o.connections, "connections", 32, "concurrent connections")
	flag.IntVar(&o.tokens, "tokens", 10_000, "distinct tokens to spread over; fewer are set up sooner")
	flag.Func("env", "`NAME=value` for Latchkey (repeatable)", assignment(&o.env))
	flag.Func("postgres", "`setting=value` for Postgres (repeatable)", assignment(&o.postgresSettings))
	flag.StringVar(&o.parent, "dir", "/var/tmp", "where the databases go; on a real disk, or fsync costs nothing")
	flag.StringVar(&o.profiles, "profile", "", "write a CPU profile of Latchkey per operation into this `directory`")
	flag.StringVar(&o.pgo, "pgo", "", "merge the profiles of all operations but those with logins into this `file`")
	flag.BoolVar(&o.skipBuild, "skip-build", false, "run the programs in bin/ as they are")
	flag.StringVar(&o.chart, "chart", "", "draw the comparison into this SVG `file`")
	flag.StringVar(&o.against, "against", "", "let this other Latchkey `binary` take turns too")
	flag.BoolVar(&o.scaleOut, "scale-out", false, "measure Postgres's cost with one, two and four replicas")
	flag.BoolVar(&o.growth, "growth", false, "measure Latchkey on a growing database")
	flag.Func("sizes", "with -growth, a rising `list` of user counts (default 1000000)", o.setSizes)
	flag.IntVar(&o.refreshes, "refreshes", 1_000_000, "with -growth, how many refreshes must add no rows")
	flag.Parse()
	if o.pgo != "" || o.growth || o.scaleOut { // bcrypt would drown out all else
		o.operations = slices.DeleteFunc(slices.Clone(o.operations), func(name string) bool {
			return name == opLogin || name == opFlood
		})
	}
	switch {
	case flag.NArg() > 0:
		return o, fmt.Errorf("unexpected argument %q; see -h", flag.Arg(0))
	case o.duration <= 0 || o.warmUp <= 0 || o.connections < 1 || o.refreshes < 1:
		return o, errors.New("-duration, -warmup, -connections and -refreshes must be positive")
	case o.tokens < 20*o.connections:
		return o, errors.New("-tokens must be at least 20 times -connections")
	case o.scaleOut && (o.growth || o.profiling()):
		return o, errors.New("-scale-out does not go with -growth, -profile or -pgo")
	case o.against != "" && (o.growth || o.scaleOut):
		return o, errors.New("-against does not go with -growth or -scale-out")
	case o.growth && o.profiling():
		return o, errors.New("-growth does not go with -profile or -pgo")
	case o.growth && !slices.IsSorted(append([]int{o.tokens + 1}, o.sizes...)):
		return o, errors.New("-sizes must rise, from above -tokens")
	case o.pgo != "" && (len(o.operations) == 0 || !slices.Contains(o.servers, latchkeyName)):
		return o, errors.New("-pgo needs Latchkey and a token operation")
	}
	return o, nil
}

func (o *options) profiling() bool { return o.profiles != "" || o.pgo != "" }

// wants reports whether any of the operations was chosen.
func (o *options) wants(names ...string) bool {
	return slices.ContainsFunc(names, func(name string) bool { return slices.Contains(o.operations, name) })
}

func (o *options) setSizes(list string) error {
	o.sizes = nil
	for text := range strings.SplitSeq(list, ",") {
		size, err := strconv.Atoi(text)
		if err != nil {
			return err
		}
		o.sizes = append(o.sizes, size)
	}
	return nil
}

// subset narrows a list to the names that a flag gives.
func subset(chosen *[]string) func(string) error {
	known := *chosen
	return func(list string) error {
		*chosen = strings.Split(list, ",")
		for _, name := range *chosen {
			if !slices.Contains(known, name) {
				return fmt.Errorf("%q is none of %s", name, strings.Join(known, ", "))
			}
		}
		return nil
	}
}

func assignment(list *[]string) func(string) error {
	return func(text string) error {
		if !strings.Contains(text, "=") {
			return errors.New("it needs a name, = and a value")
		}
		*list = append(*list, text)
		return nil
	}
}
