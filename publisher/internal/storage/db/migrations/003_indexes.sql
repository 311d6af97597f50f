-- Who owns, reads and publishes to each index. An index without rows has its defaults.
CREATE TABLE index_rights (
    index_name TEXT NOT NULL,
    permission TEXT NOT NULL, -- own, read or publish
    principal  TEXT NOT NULL, -- user:NAME, identity:NAME, authenticated, anonymous or nobody
    PRIMARY KEY (index_name, permission, principal)
) {{clustered}};

-- What git must not hold of an upstream, or holds no field for.
CREATE TABLE upstream_secrets (
    index_name  TEXT NOT NULL,
    format      TEXT NOT NULL,
    origin      TEXT NOT NULL, -- the only scheme and host that the rest is for
    credentials TEXT NOT NULL, -- an Authorization header, sealed with keys/secrets.key; or empty
    trust       TEXT NOT NULL, -- the trust root of a granary upstream, or empty
    PRIMARY KEY (index_name, format)
) {{clustered}};

-- What upstreams last said. Any row may be dropped, at the cost of asking again.
CREATE TABLE upstream_documents (
    index_name TEXT    NOT NULL,
    key        TEXT    NOT NULL,
    fetched    BIGINT  NOT NULL, -- milliseconds; 0 once marked as stale
    missing    BOOLEAN NOT NULL,
    body       {{bytes}} NOT NULL,
    PRIMARY KEY (index_name, key)
);

-- The files that a cache has fetched, and when each was last served.
CREATE TABLE upstream_files (
    index_name TEXT   NOT NULL,
    digest     TEXT   NOT NULL,
    package    TEXT   NOT NULL, -- FORMAT:KEY
    used       BIGINT NOT NULL,
    PRIMARY KEY (index_name, digest, package)
) {{clustered}};
CREATE INDEX upstream_files_by_digest ON upstream_files (digest);

-- Files that an upstream offers with other content than the history records.
CREATE TABLE upstream_changes (
    index_name TEXT   NOT NULL,
    package    TEXT   NOT NULL,
    file       TEXT   NOT NULL,
    offered    TEXT   NOT NULL,
    recorded   TEXT   NOT NULL,
    noticed    BIGINT NOT NULL,
    PRIMARY KEY (index_name, package, file, offered)
) {{clustered}};
