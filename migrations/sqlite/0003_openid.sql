ALTER TABLE clients ADD COLUMN post_logout_uris text NOT NULL DEFAULT '';
ALTER TABLE clients ADD COLUMN backchannel_logout_uri text NOT NULL DEFAULT '';
ALTER TABLE clients ADD COLUMN jwks text NOT NULL DEFAULT '';
ALTER TABLE clients ADD COLUMN pkce_optional integer NOT NULL DEFAULT 0;

ALTER TABLE sessions ADD COLUMN authenticated_at integer NOT NULL DEFAULT 0;
ALTER TABLE sessions ADD COLUMN methods text NOT NULL DEFAULT '';
ALTER TABLE sessions ADD COLUMN parent_id text NOT NULL DEFAULT '';
ALTER TABLE sessions ADD COLUMN announced integer NOT NULL DEFAULT 0;

CREATE TABLE consents (
    user_id    integer NOT NULL REFERENCES users ON DELETE CASCADE,
    client_id  text NOT NULL,
    scope      text NOT NULL,
    audience   text NOT NULL,
    created_at integer NOT NULL,
    PRIMARY KEY (user_id, client_id)
) STRICT, WITHOUT ROWID;

-- Short-lived state that a secret leads to: codes, pushed requests, spent assertions.
CREATE TABLE tickets (
    hash       text PRIMARY KEY,
    alias      text UNIQUE,
    client_id  text NOT NULL,
    user_id    integer REFERENCES users ON DELETE CASCADE,
    content    text NOT NULL,
    expires_at integer NOT NULL
) STRICT, WITHOUT ROWID;
CREATE INDEX tickets_user_id ON tickets (user_id);
CREATE INDEX tickets_expires_at ON tickets (expires_at);
