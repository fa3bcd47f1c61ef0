// Package libcrypto makes RSA signatures with OpenSSL 3's libcrypto, which is faster at them than Go.
//
// The package is empty without the build tag openssl. With the tag it needs cgo.
package libcrypto
