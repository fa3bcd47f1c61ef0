package main

import "slices"

// sharedWithNode lists the operations that oidc-provider supports.
var sharedWithNode = []string{
	opClientCredentials, opCodeRS256, opCodeES256, opRefreshRS256, opRefreshES256, opRefresh, opRevoke,
}

// opensslOperations are measured on the OpenSSL build. The last two make its loaded memory comparable with the default
// build's: unseen tokens fill the signature cache, and the flood has the most connections and threads.
var opensslOperations = append(slices.Clone(sharedWithNode), opMeUnseen, opFlood)

func (c *comparison) opensslTargets() (targets []target) {
	against := func(server, operation string, atLeast float64) {
		targets = append(targets, target{
			name: operation + " with OpenSSL against " + server, atLeast: atLeast,
			value: c.find(opensslName, operation).rate(), baseline: c.find(server, operation).rate(),
		})
	}
	for _, operation := range sharedWithNode {
		if operationNamed(operation).rs256 > 0 {
			against(nodeName, operation, 1.15)
		} else {
			against(nodeName, operation, 1)
		}
	}
	against(hydraName, opCodeES256, 20)
	return append(targets, target{
		name: "Loaded MiB with OpenSSL", value: c.loadedMemory(opensslName).mib, baseline: 1, atMost: maxLoadedMiB,
	})
}
