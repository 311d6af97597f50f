-- How far each hook has come in the audit log.
CREATE TABLE hook_cursors (
    name       TEXT   PRIMARY KEY,
    position   BIGINT NOT NULL,            -- the last audit id delivered or passed over
    owner      TEXT   NOT NULL DEFAULT '', -- the instance that delivers, until the lease ends
    lease      BIGINT NOT NULL DEFAULT 0,
    configured BIGINT NOT NULL DEFAULT 0,  -- when a policy last named the hook
    delivered  BIGINT NOT NULL DEFAULT 0,
    failures   BIGINT NOT NULL DEFAULT 0,  -- in a row
    failed     BIGINT NOT NULL DEFAULT 0,
    last_error TEXT   NOT NULL DEFAULT ''
);

-- What mirrors with a token last reported.
CREATE TABLE mirrors (
    user_name TEXT    NOT NULL,
    name      TEXT    NOT NULL,
    url       TEXT    NOT NULL,
    limited   BOOLEAN NOT NULL,
    indexes   TEXT    NOT NULL, -- JSON
    seen      BIGINT  NOT NULL,
    PRIMARY KEY (user_name, name)
);
