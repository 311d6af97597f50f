-- Each index of a cluster. On one machine the repository holds the ref, and this is empty.
CREATE TABLE refs (
    index_name      TEXT    PRIMARY KEY,
    commit_id       TEXT    NOT NULL,            -- empty once the index is deleted
    serial          BIGINT  NOT NULL,
    since           BIGINT  NOT NULL,            -- tells a recreated index from the one before
    last_head       TEXT    NOT NULL DEFAULT '', -- of a deleted index
    finished        TEXT    NOT NULL DEFAULT '', -- the commit that the tree shows
    finished_serial BIGINT  NOT NULL DEFAULT 0,
    listed          TEXT    NOT NULL DEFAULT '', -- the commit that the lists of all packages show
    settings        TEXT    NOT NULL DEFAULT '', -- at the finished commit
    maker           TEXT    NOT NULL DEFAULT '', -- the generator and base URL of the whole tree, if one
    damaged         BOOLEAN NOT NULL DEFAULT FALSE,
    touches         BIGINT  NOT NULL DEFAULT 0   -- rises whenever the tree has changed
) {{clustered}};

-- The trust roots that have their audit row.
CREATE TABLE audited_roots (number BIGINT PRIMARY KEY) {{clustered}};
