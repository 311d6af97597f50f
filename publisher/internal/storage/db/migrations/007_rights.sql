-- Roles that were offered and are not accepted yet: to a user, or to a mail address.
CREATE TABLE invitations (
    user_id    BIGINT  NOT NULL, -- 0 for an address
    email      TEXT    NOT NULL, -- empty for a user
    identity   TEXT    NOT NULL REFERENCES identities (name),
    role       TEXT    NOT NULL,
    admits     BOOLEAN NOT NULL, -- an instance admin sent it, so the address may register
    invited_by TEXT    NOT NULL,
    invited    BIGINT  NOT NULL,
    expires    BIGINT  NOT NULL,
    PRIMARY KEY (user_id, email, identity)
) {{clustered}};
CREATE INDEX invitations_by_identity ON invitations (identity);

-- What a user proves besides a password or a mailbox.
CREATE TABLE factors (
    user_id BIGINT NOT NULL REFERENCES users (id),
    id      TEXT   NOT NULL,
    kind    TEXT   NOT NULL, -- passkey, app or recovery
    label   TEXT   NOT NULL,
    data    TEXT   NOT NULL, -- a passkey's public part; an app's sealed secret; a recovery code's digest
    step    BIGINT NOT NULL, -- of an app's last code, which is not taken twice
    created BIGINT NOT NULL,
    used    BIGINT NOT NULL,
    PRIMARY KEY (user_id, id)
) {{clustered}};

ALTER TABLE identities ADD COLUMN second_factor BOOLEAN NOT NULL DEFAULT FALSE;

-- Who checked a login in granary's place: a provider, or the holder of the data folder.
ALTER TABLE tokens ADD COLUMN vouched_by TEXT NOT NULL DEFAULT '';
UPDATE tokens SET vouched_by = CASE label WHEN 'init' THEN '(folder)' ELSE label END WHERE scope = 'login' AND label NOT IN ('password', 'mail');
-- When a login last showed its second factor.
ALTER TABLE tokens ADD COLUMN proved BIGINT NOT NULL DEFAULT 0;

-- When the provider last vouched for the user, when it was last asked to, and the sealed refresh token to ask with.
ALTER TABLE sign_ons ADD COLUMN confirmed BIGINT NOT NULL DEFAULT 0;
ALTER TABLE sign_ons ADD COLUMN asked BIGINT NOT NULL DEFAULT 0;
ALTER TABLE sign_ons ADD COLUMN refresh TEXT NOT NULL DEFAULT '';
UPDATE sign_ons SET confirmed = CASE WHEN synced > linked THEN synced ELSE linked END;

-- When a rule last let a run in. Older rules count as used.
ALTER TABLE trusted_publishers ADD COLUMN used BIGINT NOT NULL DEFAULT 0;
UPDATE trusted_publishers SET used = created;

-- A vote that did not count when its question closed, since its voter was not active.
ALTER TABLE votes ADD COLUMN struck BOOLEAN NOT NULL DEFAULT FALSE;

-- The comment beside a rule. It is not in git, which must hold nothing erasable.
CREATE TABLE rule_reasons (
    index_name TEXT NOT NULL,
    list       TEXT NOT NULL, -- allow, deny or cooldownExcept
    rule       TEXT NOT NULL,
    reason     TEXT NOT NULL,
    PRIMARY KEY (index_name, list, rule)
);

-- What the pages keep of a form for a few minutes: its answer, or its input. Only the browser has the key.
CREATE TABLE forms (
    number  {{id}},
    id      TEXT   NOT NULL UNIQUE,
    client  TEXT   NOT NULL,
    content {{bytes}} NOT NULL,
    size    BIGINT NOT NULL, -- 0 while the form is being answered
    expires BIGINT NOT NULL
);
CREATE INDEX forms_by_client ON forms (client, number);

-- Packages that were sent as private to an index that is private anyway. They stay so when they are promoted.
CREATE TABLE private_marks (
    index_name TEXT NOT NULL,
    package    TEXT NOT NULL,
    owner      TEXT NOT NULL,
    PRIMARY KEY (index_name, package, owner)
) {{clustered}};

-- The identities that a user has left.
CREATE INDEX audit_removals ON audit (target) WHERE type = 'member.remove';
