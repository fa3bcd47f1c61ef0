-- works-with: 5

ALTER TABLE users ADD COLUMN has_upstream integer NOT NULL DEFAULT 0;
ALTER TABLE sessions ADD COLUMN upstream_session_id text NOT NULL DEFAULT '';

-- The address counts as verified, but only on the word of a provider that is not trusted for it.
ALTER TABLE unproven_users ADD COLUMN asserted integer NOT NULL DEFAULT 0;

CREATE TABLE upstreams (
    id         text PRIMARY KEY,
    settings   text NOT NULL,
    sealed     blob,
    governs    integer NOT NULL,
    updated_at integer NOT NULL
) STRICT;

ALTER TABLE identities ADD COLUMN upstream_id text NOT NULL DEFAULT '';
ALTER TABLE identities ADD COLUMN label text NOT NULL DEFAULT '';
ALTER TABLE identities ADD COLUMN mapped_roles text NOT NULL DEFAULT '';
ALTER TABLE identities ADD COLUMN last_used_at integer NOT NULL DEFAULT 0;

-- A sign-in at an upstream, with what it takes to ask about it again.
CREATE TABLE upstream_sessions (
    id           text PRIMARY KEY,
    provider     text NOT NULL,
    subject      text NOT NULL,
    user_id      integer NOT NULL,
    upstream_id  text NOT NULL,
    sid          text NOT NULL,
    sealed       blob,
    checked_at   integer NOT NULL,
    leased_until integer NOT NULL,
    created_at   integer NOT NULL,
    expires_at   integer NOT NULL,
    FOREIGN KEY (provider, subject) REFERENCES identities ON DELETE CASCADE
) STRICT;
CREATE INDEX upstream_sessions_identity ON upstream_sessions (provider, subject);
CREATE INDEX upstream_sessions_sid ON upstream_sessions (sid);
CREATE INDEX upstream_sessions_expires_at ON upstream_sessions (expires_at);

-- The id becomes the UUID of the account.
CREATE TABLE invitations (
    id         text PRIMARY KEY,
    hash       text NOT NULL UNIQUE,
    email      text NOT NULL,
    email_key  text NOT NULL UNIQUE,
    roles      text NOT NULL,
    invited_by integer NOT NULL,
    created_at integer NOT NULL,
    expires_at integer NOT NULL
) STRICT;
CREATE INDEX invitations_expires_at ON invitations (expires_at);
