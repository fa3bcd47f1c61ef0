//go:build openssl

package libcrypto

/*
#cgo pkg-config: libcrypto
#include <openssl/core_names.h>
#include <openssl/crypto.h>
#include <openssl/err.h>
#include <openssl/evp.h>
#include <openssl/rsa.h>

// OpenSSL keeps one error queue for each thread, and a goroutine may change threads between two C calls. A function
// that fails therefore takes its error from the queue before it returns.
static unsigned long take_error(void) {
	unsigned long first = ERR_get_error();
	ERR_clear_error();
	return first;
}

// new_context returns a context that signs SHA-256 digests with PKCS #1 v1.5 padding, or NULL. The key is eight
// numbers of size bytes each. OpenSSL makes its own copy of them, which it overwrites when the last context is freed.
static EVP_PKEY_CTX *new_context(unsigned char *numbers, size_t size, unsigned long *error) {
	const char *names[8] = {
		OSSL_PKEY_PARAM_RSA_N, OSSL_PKEY_PARAM_RSA_E, OSSL_PKEY_PARAM_RSA_D,
		OSSL_PKEY_PARAM_RSA_FACTOR1, OSSL_PKEY_PARAM_RSA_FACTOR2,
		OSSL_PKEY_PARAM_RSA_EXPONENT1, OSSL_PKEY_PARAM_RSA_EXPONENT2, OSSL_PKEY_PARAM_RSA_COEFFICIENT1,
	};
	OSSL_PARAM params[9];
	for (int i = 0; i < 8; i++) {
		params[i] = OSSL_PARAM_construct_BN(names[i], numbers + i * size, size);
	}
	params[8] = OSSL_PARAM_construct_end();

	EVP_PKEY *key = NULL;
	EVP_PKEY_CTX *importer = NULL, *context = NULL;
	// The machine's openssl.cnf is ignored, because it can load modules, which would crash a static binary.
	int ok = OPENSSL_init_crypto(OPENSSL_INIT_NO_LOAD_CONFIG | OPENSSL_INIT_NO_ATEXIT, NULL)
		&& (importer = EVP_PKEY_CTX_new_from_name(NULL, "RSA", NULL)) != NULL
		&& EVP_PKEY_fromdata_init(importer) > 0
		&& EVP_PKEY_fromdata(importer, &key, EVP_PKEY_KEYPAIR, params) > 0
		&& (context = EVP_PKEY_CTX_new_from_pkey(NULL, key, NULL)) != NULL
		&& EVP_PKEY_sign_init(context) > 0
		&& EVP_PKEY_CTX_set_rsa_padding(context, RSA_PKCS1_PADDING) > 0
		&& EVP_PKEY_CTX_set_signature_md(context, EVP_sha256()) > 0;
	*error = take_error();
	EVP_PKEY_CTX_free(importer);
	EVP_PKEY_free(key); // The context holds its own reference.
	if (!ok) {
		EVP_PKEY_CTX_free(context);
		return NULL;
	}
	return context;
}

// sign returns 1 only if it has filled the whole signature.
static int sign(EVP_PKEY_CTX *context, const unsigned char *digest, size_t digest_size,
		unsigned char *signature, size_t size, unsigned long *error) {
	size_t written = size;
	int ok = EVP_PKEY_sign(context, signature, &written, digest, digest_size) > 0 && written == size;
	*error = take_error();
	return ok;
}
*/
import "C"

import (
	"crypto/rsa"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"math/big"
	"runtime"
	"slices"
)

// Version returns the version of the libcrypto in use, such as "3.0.19".
func Version() string { return C.GoString(C.OpenSSL_version(C.OPENSSL_VERSION_STRING)) }

// RSASigner signs with one private key. It is safe for concurrent use. The garbage collector frees its C memory.
type RSASigner struct {
	size int
	// idle holds one prepared context for each processor. A context serves one signature at a time. The channel also
	// limits the number of threads, because Go starts a thread for each goroutine that is inside a C call.
	idle chan *C.EVP_PKEY_CTX
}

// NewRSASigner copies a key, which must have its precomputed values, into OpenSSL.
func NewRSASigner(key *rsa.PrivateKey) (*RSASigner, error) {
	numbers, err := nativeNumbers(key)
	if err != nil {
		return nil, err
	}
	defer clear(numbers)
	s := &RSASigner{size: key.Size(), idle: make(chan *C.EVP_PKEY_CTX, runtime.GOMAXPROCS(0))}
	runtime.AddCleanup(s, freeContexts, s.idle)
	// Each context has its own copy of the key, so that threads do not compete for the key's locks.
	for range cap(s.idle) {
		var code C.ulong
		context := C.new_context((*C.uchar)(&numbers[0]), C.size_t(s.size), &code)
		if context == nil {
			return nil, failure("load the key", code)
		}
		s.idle <- context
	}
	return s, nil
}

// Sign returns the PKCS #1 v1.5 signature of a SHA-256 digest. OpenSSL checks each result against the public key.
func (s *RSASigner) Sign(digest [sha256.Size]byte) ([]byte, error) {
	signature := make([]byte, s.size)
	var code C.ulong
	context := <-s.idle
	ok := C.sign(context, (*C.uchar)(&digest[0]), sha256.Size, (*C.uchar)(&signature[0]), C.size_t(s.size), &code)
	s.idle <- context
	runtime.KeepAlive(s) // freeContexts must find every context in the channel.
	if ok != 1 {
		return nil, failure("sign", code)
	}
	return signature, nil
}

func freeContexts(idle chan *C.EVP_PKEY_CTX) {
	for len(idle) > 0 {
		C.EVP_PKEY_CTX_free(<-idle)
	}
}

// nativeNumbers returns the numbers of a key as new_context takes them: padded to the key's size, and in the machine's
// byte order. Parsing DER instead would load all of OpenSSL's decoders, which takes more memory.
func nativeNumbers(key *rsa.PrivateKey) ([]byte, error) {
	crt := key.Precomputed
	if len(key.Primes) != 2 || crt.Dp == nil {
		return nil, errors.New("the RSA key must have two primes and its precomputed values")
	}
	parts := []*big.Int{key.N, big.NewInt(int64(key.E)), key.D, key.Primes[0], key.Primes[1], crt.Dp, crt.Dq, crt.Qinv}
	size := key.Size()
	numbers := make([]byte, len(parts)*size)
	for i, part := range parts {
		number := part.FillBytes(numbers[i*size : (i+1)*size])
		if littleEndian := binary.NativeEndian.Uint16([]byte{1, 0}) == 1; littleEndian {
			slices.Reverse(number)
		}
	}
	return numbers, nil
}

func failure(action string, code C.ulong) error {
	var text [256]C.char
	C.ERR_error_string_n(code, &text[0], C.size_t(len(text)))
	return fmt.Errorf("OpenSSL cannot %s: %s", action, C.GoString(&text[0]))
}
