-- What waits to enter an index: transactions, questions, and their files.

-- Who holds each file in the staging store. A file stays while it has a row.
CREATE TABLE staged_files (
    holder    TEXT    NOT NULL, -- the id of a transaction or question
    digest    TEXT    NOT NULL,
    size      BIGINT  NOT NULL,
    user_name TEXT    NOT NULL, -- whose quota it counts against
    stored    BOOLEAN NOT NULL, -- this holder has sent the content
    claimed   BIGINT  NOT NULL,
    PRIMARY KEY (holder, digest)
) {{clustered}};
CREATE INDEX staged_files_by_digest ON staged_files (digest);
CREATE INDEX staged_files_by_user ON staged_files (user_name);

CREATE TABLE transactions (
    id         TEXT   PRIMARY KEY,
    index_name TEXT   NOT NULL,
    opener     TEXT   NOT NULL,
    resume_key TEXT   NOT NULL,
    opened     BIGINT NOT NULL,
    revision   BIGINT NOT NULL, -- rises with each change to its manifests
    closed     BIGINT NOT NULL, -- 0 while open
    summary    TEXT   NOT NULL  -- JSON: the answer to closing it
);
CREATE INDEX transactions_by_opener ON transactions (opener, closed);

CREATE TABLE transaction_manifests (
    transaction_id TEXT NOT NULL,
    digest         TEXT NOT NULL, -- of the archive
    file_name      TEXT NOT NULL,
    manifest       TEXT NOT NULL, -- JSON
    PRIMARY KEY (transaction_id, digest, file_name)
);

CREATE TABLE questions (
    number      {{id}},
    id          TEXT    NOT NULL UNIQUE,
    index_name  TEXT    NOT NULL, -- empty for a free-standing question
    identity    TEXT    NOT NULL, -- empty if its packages have several owners
    private     BOOLEAN NOT NULL,
    asker       TEXT    NOT NULL,
    title       TEXT    NOT NULL,
    description TEXT    NOT NULL,
    procedures  TEXT    NOT NULL, -- JSON
    fingerprint TEXT    NOT NULL, -- of the action, to give a repeated write the same question
    action      TEXT    NOT NULL, -- JSON: the write held back
    opened      BIGINT  NOT NULL,
    deadline    BIGINT  NOT NULL,
    revision    BIGINT  NOT NULL, -- rises with each vote
    due         BIGINT  NOT NULL, -- when the service next looks at it; 0 for never
    outcome     TEXT    NOT NULL,
    closed      BIGINT  NOT NULL,
    pending     BOOLEAN NOT NULL, -- approved, and not yet known to be carried out
    failed      BOOLEAN NOT NULL,
    note        TEXT    NOT NULL,
    commit_id   TEXT    NOT NULL,
    serial      BIGINT  NOT NULL  -- of that commit; while pending, of the head at approval
);
CREATE INDEX questions_by_fingerprint ON questions (fingerprint);
CREATE INDEX questions_by_due ON questions (due);
CREATE INDEX questions_by_asker ON questions (asker, outcome);

-- Each voter's latest vote. Earlier ones are in the audit log.
CREATE TABLE votes (
    question   TEXT   NOT NULL REFERENCES questions (id),
    voter      TEXT   NOT NULL,
    choice     TEXT   NOT NULL,
    comment    TEXT   NOT NULL,
    time       BIGINT NOT NULL,
    signatures TEXT   NOT NULL, -- JSON, or empty
    PRIMARY KEY (question, voter)
);
