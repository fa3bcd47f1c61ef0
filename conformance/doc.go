// Package conformance holds the black-box tests, which use the built binary as its users do.
//
// Each folder of tests covers one subject. The folders share three packages: harness runs the binary, fixture sets up
// clients and flows, and expect holds the assertions.
//
// Starting a server is slow. So each topic is one test that starts one server, with a subtest for each rule. Each
// subtest creates its own accounts and sessions.
package conformance
