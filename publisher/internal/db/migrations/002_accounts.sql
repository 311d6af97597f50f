CREATE TABLE users (
    id      {{id}},
    name    TEXT    NOT NULL UNIQUE,
    email   TEXT    NOT NULL,
    admin   BOOLEAN NOT NULL DEFAULT FALSE,
    state   TEXT    NOT NULL DEFAULT 'active',
    created BIGINT  NOT NULL
);

CREATE TABLE identities (
    name    TEXT   PRIMARY KEY,
    created BIGINT NOT NULL
);

CREATE TABLE members (
    identity   TEXT   NOT NULL REFERENCES identities (name),
    user_id    BIGINT NOT NULL REFERENCES users (id),
    role       TEXT   NOT NULL,
    granted_by TEXT   NOT NULL,
    granted    BIGINT NOT NULL,
    PRIMARY KEY (user_id, identity)
);
CREATE INDEX members_by_identity ON members (identity);

CREATE TABLE tokens (
    id      TEXT   PRIMARY KEY,
    hash    TEXT   NOT NULL,
    user_id BIGINT NOT NULL REFERENCES users (id),
    scope   TEXT   NOT NULL,
    created BIGINT NOT NULL,
    expires BIGINT NOT NULL,
    revoked BIGINT NOT NULL DEFAULT 0
);
