package accounts

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"
)

type object = map[string]any

const clientID, clientSecret = "granary-client", "oauth-client-secret"

var base64url = base64.RawURLEncoding.EncodeToString

func answer(w http.ResponseWriter, status int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body)
}

// authorizer is the code flow of OAuth 2.0 (RFC 6749) with PKCE (RFC 7636), at which
// whoever is set as the person is always signed in.
type authorizer struct {
	*httptest.Server
	sync.Mutex
	person object
	down   bool
	grants map[string]grant  // by code
	people map[string]object // by access token
}

type grant struct {
	person object
	asked  url.Values
}

func (a *authorizer) serve(t *testing.T, mux *http.ServeMux) {
	a.grants, a.people = map[string]grant{}, map[string]object{}
	a.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		a.Lock()
		defer a.Unlock()
		if a.down {
			http.Error(w, "down", http.StatusBadGateway)
			return
		}
		mux.ServeHTTP(w, r)
	}))
	t.Cleanup(a.Close)
}

// change runs between requests.
func (a *authorizer) change(do func()) {
	a.Lock()
	defer a.Unlock()
	do()
}

func (a *authorizer) signIn(person object) { a.change(func() { a.person = person }) }

func (a *authorizer) authorize(w http.ResponseWriter, r *http.Request) {
	asked, code := r.URL.Query(), rand.Text()
	if asked.Get("client_id") != clientID || asked.Get("response_type") != "code" || asked.Get("code_challenge_method") != "S256" {
		http.Error(w, "invalid_request", http.StatusBadRequest)
		return
	}
	a.grants[code] = grant{a.person, asked}
	http.Redirect(w, r, asked.Get("redirect_uri")+"?"+url.Values{"code": {code}, "state": {asked.Get("state")}}.Encode(), http.StatusFound)
}

// redeem returns no access token for a request that is not in order.
func (a *authorizer) redeem(r *http.Request) (g grant, accessToken string) {
	id, secret, basic := r.BasicAuth()
	if !basic {
		id, secret = r.PostFormValue("client_id"), r.PostFormValue("client_secret")
	}
	g, challenge := a.grants[r.PostFormValue("code")], sha256.Sum256([]byte(r.PostFormValue("code_verifier")))
	delete(a.grants, r.PostFormValue("code"))
	if id != clientID || secret != clientSecret ||
		g.asked.Get("redirect_uri") != r.PostFormValue("redirect_uri") || g.asked.Get("code_challenge") != base64url(challenge[:]) {
		return g, ""
	}
	accessToken = "provider-token-" + rand.Text()
	a.people[accessToken] = g.person
	return g, accessToken
}

func bearer(r *http.Request) string {
	return strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer ")
}

// issuer follows OpenID Connect Core and Discovery 1.0. It keeps the address out of ID
// tokens, as section 5.4 allows, and also answers as the token service of GitHub Actions.
type issuer struct {
	authorizer
	key     crypto.Signer
	keyID   string
	fetches int               // of the keys
	idToken object            // what ID tokens have in place of the person's own claims
	lasting map[string]object // people, by refresh token
}

var rsaKey = sync.OnceValues(func() (*rsa.PrivateKey, error) { return rsa.GenerateKey(rand.Reader, 2048) })

func newIssuer(t *testing.T) *issuer {
	key, _ := rsaKey()
	i := &issuer{key: key, keyID: "first", idToken: object{"email": nil, "email_verified": nil}, lasting: map[string]object{}}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /.well-known/openid-configuration", func(w http.ResponseWriter, _ *http.Request) {
		answer(w, 200, object{
			"issuer": i.URL, "authorization_endpoint": i.URL + "/authorize", "token_endpoint": i.URL + "/token",
			"userinfo_endpoint": i.URL + "/userinfo", "jwks_uri": i.URL + "/keys",
			"response_types_supported": []string{"code"}, "subject_types_supported": []string{"public"},
			"id_token_signing_alg_values_supported": []string{"RS256", "ES256"},
		})
	})
	mux.HandleFunc("GET /keys", func(w http.ResponseWriter, _ *http.Request) {
		i.fetches++
		answer(w, 200, object{"keys": []object{i.publicKey()}})
	})
	mux.HandleFunc("GET /authorize", i.authorize)
	mux.HandleFunc("POST /token", func(w http.ResponseWriter, r *http.Request) {
		g, accessToken := i.redeem(r)
		if spent := r.PostFormValue("refresh_token"); i.lasting[spent] != nil { // each works once
			g.person, accessToken = i.lasting[spent], rand.Text()
			i.people[accessToken] = g.person
			delete(i.lasting, spent)
		}
		if accessToken == "" {
			answer(w, 400, object{"error": "invalid_grant"})
			return
		}
		refresh := "provider-token-" + rand.Text()
		i.lasting[refresh] = g.person
		answer(w, 200, object{"access_token": accessToken, "token_type": "Bearer", "refresh_token": refresh,
			"id_token": i.sign(object{"aud": clientID, "nonce": g.asked.Get("nonce")}, g.person, i.idToken)})
	})
	mux.HandleFunc("GET /userinfo", func(w http.ResponseWriter, r *http.Request) { answer(w, 200, i.people[bearer(r)]) })
	mux.HandleFunc("GET /actions", func(w http.ResponseWriter, r *http.Request) {
		if bearer(r) != "runner-secret" || r.FormValue("api-version") == "" {
			answer(w, 401, object{})
			return
		}
		answer(w, 200, object{"value": i.sign(i.person, object{"aud": r.FormValue("audience")})})
	})
	i.serve(t, mux)
	return i
}

// rotate withdraws the key for a new one.
func (i *issuer) rotate() {
	i.change(func() {
		i.key, _ = ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
		i.keyID = rand.Text()
	})
}

func (i *issuer) publicKey() object {
	if key, isRSA := i.key.(*rsa.PrivateKey); isRSA {
		return object{"kty": "RSA", "use": "sig", "alg": "RS256", "kid": i.keyID, "n": base64url(key.N.Bytes()), "e": "AQAB"}
	}
	point, _ := i.key.(*ecdsa.PrivateKey).PublicKey.Bytes()
	return object{
		"kty": "EC", "use": "sig", "alg": "ES256", "kid": i.keyID, "crv": "P-256",
		"x": base64url(point[1:33]), "y": base64url(point[33:]),
	}
}

// sign makes a JWT. Later claims win, and nil removes one.
func (i *issuer) sign(more ...object) string {
	claims := object{"iss": i.URL, "iat": time.Now().Unix(), "exp": time.Now().Add(time.Hour).Unix(), "jti": rand.Text()}
	for _, some := range more {
		maps.Copy(claims, some)
	}
	maps.DeleteFunc(claims, func(_ string, value any) bool { return value == nil })
	header, _ := json.Marshal(object{"typ": "JWT", "alg": i.publicKey()["alg"], "kid": i.keyID})
	payload, _ := json.Marshal(claims)
	signed := base64url(header) + "." + base64url(payload)
	sum := sha256.Sum256([]byte(signed))
	if key, isRSA := i.key.(*rsa.PrivateKey); isRSA {
		signature, _ := rsa.SignPKCS1v15(nil, key, crypto.SHA256, sum[:])
		return signed + "." + base64url(signature)
	}
	r, s, _ := ecdsa.Sign(rand.Reader, i.key.(*ecdsa.PrivateKey), sum[:])
	return signed + "." + base64url(append(r.FillBytes(make([]byte, 32)), s.FillBytes(make([]byte, 32))...))
}
