//go:build openssl

package libcrypto

import (
	"bytes"
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"math/big"
	"runtime"
	"runtime/pprof"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/latchkey/latchkey/internal/testkit/must"
)

func generate(t *testing.T, bits int) *rsa.PrivateKey {
	t.Helper()
	key, err := rsa.GenerateKey(rand.Reader, bits)
	must.Succeed(t, err)
	return key
}

func load(t *testing.T, key *rsa.PrivateKey) *RSASigner {
	t.Helper()
	signer, err := NewRSASigner(key)
	must.Succeed(t, err)
	return signer
}

// signLikeGo signs a number with OpenSSL, and requires that Go makes the same signature.
func signLikeGo(t *testing.T, signer *RSASigner, key *rsa.PrivateKey, message int) []byte {
	t.Helper()
	digest := sha256.Sum256([]byte(strconv.Itoa(message)))
	got, err := signer.Sign(digest)
	want, wantErr := rsa.SignPKCS1v15(nil, key, crypto.SHA256, digest[:])
	if err != nil || wantErr != nil || !bytes.Equal(got, want) {
		t.Errorf("with %d bits, OpenSSL signs %x (%v), and Go signs %x (%v)", key.N.BitLen(), got, err, want, wantErr)
	}
	return want
}

func TestSignaturesEqualThoseOfGo(t *testing.T) {
	// With 1,025 bits, at least every second signature starts with a zero byte, which must not be dropped.
	for _, bits := range []int{1025, 2048, 3072} {
		key := generate(t, bits)
		signer := load(t, key)
		for message := range 40 { // OpenSSL renews its blinding after 32 signatures.
			signLikeGo(t, signer, key, message)
		}
	}
}

func TestConcurrentSignaturesNeedFewThreads(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2))
	key := generate(t, 2048)
	signer, threads := load(t, key), pprof.Lookup("threadcreate")
	var want [8][]byte
	for message := range want {
		want[message] = signLikeGo(t, signer, key, message)
	}
	before := threads.Count()
	var callers sync.WaitGroup
	for i := range 1000 {
		callers.Go(func() {
			message := i % len(want)
			got, err := signer.Sign(sha256.Sum256([]byte(strconv.Itoa(message))))
			if err != nil || !bytes.Equal(got, want[message]) {
				t.Errorf("got %x (%v), want %x", got, err, want[message])
			}
		})
	}
	callers.Wait()
	if started := threads.Count() - before; started > 8 {
		t.Errorf("1,000 callers on two processors started %d threads", started)
	}
}

// A signature that is wrong modulo one prime would reveal the key.
func TestAFaultyKeyCopyGivesNoWrongSignature(t *testing.T) {
	key := generate(t, 2048)
	faulty := *key
	faulty.Precomputed.Dp = new(big.Int).Add(key.Precomputed.Dp, big.NewInt(2))
	signLikeGo(t, load(t, &faulty), key, 1)
}

func TestAFailureIsAnErrorWithItsCause(t *testing.T) {
	n := big.NewInt
	tooSmall := &rsa.PrivateKey{
		PublicKey: rsa.PublicKey{N: n(3233), E: 17}, D: n(413), Primes: []*big.Int{n(61), n(53)},
	}
	if _, err := NewRSASigner(tooSmall); err == nil {
		t.Error("a key without precomputed values was loaded")
	}
	tooSmall.Precomputed = rsa.PrecomputedValues{Dp: n(53), Dq: n(49), Qinv: n(38)}
	signer := load(t, tooSmall)
	for range cap(signer.idle) + 1 { // A failure must not use up a context.
		signature, err := signer.Sign([sha256.Size]byte{})
		if signature != nil || err == nil || !strings.Contains(err.Error(), "digest too big") {
			t.Fatalf("got %x, %v", signature, err)
		}
	}
}

func TestAnUnusedSignerIsFreed(t *testing.T) {
	idle := load(t, generate(t, 1024)).idle
	for deadline := time.Now().Add(time.Minute); len(idle) > 0; runtime.GC() {
		if time.Now().After(deadline) {
			t.Fatalf("%d contexts are left", len(idle))
		}
	}
}
