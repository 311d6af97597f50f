-- The audit log, and what is derived from each index's commits.

CREATE TABLE audit (
    id         {{id}},
    time       BIGINT  NOT NULL,
    actor      TEXT    NOT NULL,
    type       TEXT    NOT NULL,
    target     TEXT    NOT NULL,
    index_name TEXT    NOT NULL,
    private    BOOLEAN NOT NULL,
    identity   TEXT    NOT NULL,
    format     TEXT    NOT NULL,
    package    TEXT    NOT NULL,
    version    TEXT    NOT NULL,
    before     TEXT    NOT NULL,
    after      TEXT    NOT NULL,
    commit_id  TEXT    NOT NULL,
    serial     BIGINT  NOT NULL
);
CREATE INDEX audit_by_package ON audit (package, id);
CREATE INDEX audit_by_actor ON audit (actor, id);

-- The commit of each index that the audit log and the tables below have reached.
CREATE TABLE index_cursors (
    index_name TEXT   PRIMARY KEY,
    commit_id  TEXT   NOT NULL,
    serial     BIGINT NOT NULL
) {{clustered}};

CREATE TABLE packages (
    index_name TEXT   NOT NULL,
    format     TEXT   NOT NULL,
    key        TEXT   NOT NULL,
    name       TEXT   NOT NULL,
    owner      TEXT   NOT NULL,
    version    TEXT   NOT NULL, -- the latest; empty if every release is revoked
    summary    TEXT   NOT NULL,
    updated    BIGINT NOT NULL,
    PRIMARY KEY (index_name, format, key)
) {{clustered}};
CREATE INDEX packages_by_time ON packages (updated);
CREATE INDEX packages_by_owner ON packages (owner);

-- What the latest version of each package depends on.
CREATE TABLE dependencies (
    format     TEXT NOT NULL,
    needs      TEXT NOT NULL,
    index_name TEXT NOT NULL,
    key        TEXT NOT NULL,
    PRIMARY KEY (format, needs, index_name, key)
) {{clustered}};

-- Which packages name a blob in a release that is not revoked.
CREATE TABLE blob_uses (
    digest     TEXT NOT NULL,
    index_name TEXT NOT NULL,
    package    TEXT NOT NULL, -- FORMAT:KEY
    PRIMARY KEY (digest, index_name, package)
) {{clustered}};

-- Blobs that lost a use, and leave the store unless another remains.
CREATE TABLE dropped_blobs (digest TEXT PRIMARY KEY) {{clustered}};
