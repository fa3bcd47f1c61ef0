// Package conformance drives the built binary from outside, as its users do.
//
// Each folder of tests has one subject. They share three packages: harness runs the binary,
// fixture sets up clients and flows, and expect holds the assertions.
//
// Starting a server is the costly part, so a topic is one test that starts one,
// with a subtest for each rule. Subtests make their own accounts and sessions.
package conformance
