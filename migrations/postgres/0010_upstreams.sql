-- works-with: 5

-- The busy tables come first, in the order in which a request locks them. Nothing here is slow.
ALTER TABLE users ADD COLUMN has_upstream boolean NOT NULL DEFAULT false;
ALTER TABLE sessions ADD COLUMN upstream_session_id text NOT NULL DEFAULT '';

-- The address counts as verified, but only on the word of a provider that is not trusted for it.
ALTER TABLE unproven_users ADD COLUMN asserted boolean NOT NULL DEFAULT false;

CREATE TABLE upstreams (
    id         text COLLATE "C" PRIMARY KEY,
    settings   text NOT NULL,
    sealed     bytea,
    governs    boolean NOT NULL,
    updated_at bigint NOT NULL
);

ALTER TABLE identities ADD COLUMN upstream_id text NOT NULL DEFAULT '';
ALTER TABLE identities ADD COLUMN label text NOT NULL DEFAULT '';
ALTER TABLE identities ADD COLUMN mapped_roles text NOT NULL DEFAULT '';
ALTER TABLE identities ADD COLUMN last_used_at bigint NOT NULL DEFAULT 0;

-- A sign-in at an upstream, with what it takes to ask about it again.
CREATE TABLE upstream_sessions (
    id           text COLLATE "C" PRIMARY KEY,
    provider     text COLLATE "C" NOT NULL,
    subject      text COLLATE "C" NOT NULL,
    user_id      bigint NOT NULL,
    upstream_id  text NOT NULL,
    sid          text COLLATE "C" NOT NULL,
    sealed       bytea,
    checked_at   bigint NOT NULL,
    leased_until bigint NOT NULL,
    created_at   bigint NOT NULL,
    expires_at   bigint NOT NULL,
    FOREIGN KEY (provider, subject) REFERENCES identities ON DELETE CASCADE
);
CREATE INDEX upstream_sessions_identity ON upstream_sessions (provider, subject);
CREATE INDEX upstream_sessions_sid ON upstream_sessions (sid);
CREATE INDEX upstream_sessions_expires_at ON upstream_sessions (expires_at);

-- The id becomes the UUID of the account.
CREATE TABLE invitations (
    id         text COLLATE "C" PRIMARY KEY,
    hash       text COLLATE "C" NOT NULL UNIQUE,
    email      text NOT NULL,
    email_key  text COLLATE "C" NOT NULL UNIQUE,
    roles      text NOT NULL,
    invited_by bigint NOT NULL,
    created_at bigint NOT NULL,
    expires_at bigint NOT NULL
);
CREATE INDEX invitations_expires_at ON invitations (expires_at);
