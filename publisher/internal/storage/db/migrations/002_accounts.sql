-- Users, identities and credentials. Secrets are kept only as digests.

CREATE TABLE users (
    id       {{id}},
    name     TEXT    NOT NULL UNIQUE,
    email    TEXT    NOT NULL, -- lower case; empty once deleted, or if a sign-on gave none
    admin    BOOLEAN NOT NULL DEFAULT FALSE,
    state    TEXT    NOT NULL DEFAULT 'active',
    password TEXT    NOT NULL DEFAULT '', -- Argon2id, in the PHC string format
    created  BIGINT  NOT NULL
);
CREATE UNIQUE INDEX users_by_email ON users (email) WHERE email <> '';

CREATE TABLE identities (
    name    TEXT   PRIMARY KEY,
    created BIGINT NOT NULL
);

CREATE TABLE members (
    identity   TEXT   NOT NULL REFERENCES identities (name),
    user_id    BIGINT NOT NULL REFERENCES users (id),
    role       TEXT   NOT NULL,
    source     TEXT   NOT NULL DEFAULT '', -- the sign-on provider that keeps it in step, if any
    granted_by TEXT   NOT NULL,
    granted    BIGINT NOT NULL,
    PRIMARY KEY (user_id, identity)
) {{clustered}};
CREATE INDEX members_by_identity ON members (identity);

CREATE TABLE tokens (
    id         TEXT   PRIMARY KEY,
    hash       TEXT   NOT NULL,
    user_id    BIGINT NOT NULL REFERENCES users (id),
    scope      TEXT   NOT NULL,
    indexes    TEXT   NOT NULL DEFAULT '', -- separated by spaces, as are packages; empty for any
    identity   TEXT   NOT NULL DEFAULT '',
    packages   TEXT   NOT NULL DEFAULT '',
    label      TEXT   NOT NULL DEFAULT '',
    issuer     TEXT   NOT NULL DEFAULT '',
    address    TEXT   NOT NULL DEFAULT '',
    origin     TEXT   NOT NULL DEFAULT '', -- JSON: the CI run
    publisher  TEXT   NOT NULL DEFAULT '', -- the trusted publisher that let it in
    created    BIGINT NOT NULL,
    not_before BIGINT NOT NULL DEFAULT 0,
    expires    BIGINT NOT NULL,
    last_used  BIGINT NOT NULL DEFAULT 0,
    revoked    BIGINT NOT NULL DEFAULT 0
) {{clustered}};
CREATE INDEX tokens_by_user ON tokens (user_id, expires);

-- Logins in progress.
CREATE TABLE logins (
    poll      TEXT    PRIMARY KEY, -- digest of what the client polls with
    link      TEXT    NOT NULL UNIQUE, -- digest of the key in the link
    code      TEXT    NOT NULL, -- empty if none is asked for
    email     TEXT    NOT NULL,
    name      TEXT    NOT NULL, -- wished for, should the user be new
    provider  TEXT    NOT NULL,
    profile   TEXT    NOT NULL, -- JSON: whom the provider vouched for
    linking   BIGINT  NOT NULL, -- the user who adds this sign-on, or 0
    user_id   BIGINT  NOT NULL, -- 0 until confirmed
    address   TEXT    NOT NULL,
    attempts  BIGINT  NOT NULL,
    expires   BIGINT  NOT NULL
) {{clustered}};

-- What may be used once: password resets, address changes, sign-on states, CI tokens.
CREATE TABLE tickets (
    hash    TEXT   PRIMARY KEY,
    kind    TEXT   NOT NULL,
    user_id BIGINT NOT NULL,
    data    TEXT   NOT NULL,
    expires BIGINT NOT NULL
) {{clustered}};

CREATE TABLE sign_ons (
    issuer   TEXT   NOT NULL,
    subject  TEXT   NOT NULL,
    provider TEXT   NOT NULL,
    user_id  BIGINT NOT NULL REFERENCES users (id),
    linked   BIGINT NOT NULL,
    synced   BIGINT NOT NULL, -- when the provider last spoke of the user's roles
    PRIMARY KEY (issuer, subject)
) {{clustered}};
CREATE UNIQUE INDEX sign_ons_by_user ON sign_ons (user_id, provider);

CREATE TABLE trusted_publishers (
    id       TEXT   PRIMARY KEY,
    identity TEXT   NOT NULL REFERENCES identities (name),
    issuer   TEXT   NOT NULL,
    anchor   TEXT   NOT NULL, -- the repository or owner, in lower case, to look it up by
    claims   TEXT   NOT NULL, -- JSON
    indexes  TEXT   NOT NULL,
    packages TEXT   NOT NULL,
    user_id  BIGINT NOT NULL REFERENCES users (id),
    created  BIGINT NOT NULL
);
CREATE INDEX trusted_publishers_by_anchor ON trusted_publishers (issuer, anchor);

CREATE TABLE rate_counters (
    key  TEXT   PRIMARY KEY,
    ends BIGINT NOT NULL,
    used BIGINT NOT NULL
) {{clustered}};

-- What an admin has switched on. A row is on.
CREATE TABLE switches (name TEXT PRIMARY KEY) {{clustered}};
