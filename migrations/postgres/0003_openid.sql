ALTER TABLE clients ADD COLUMN post_logout_uris text NOT NULL DEFAULT '';
ALTER TABLE clients ADD COLUMN backchannel_logout_uri text NOT NULL DEFAULT '';
ALTER TABLE clients ADD COLUMN jwks text NOT NULL DEFAULT '';
ALTER TABLE clients ADD COLUMN pkce_optional boolean NOT NULL DEFAULT false;

ALTER TABLE sessions ADD COLUMN authenticated_at bigint NOT NULL DEFAULT 0;
ALTER TABLE sessions ADD COLUMN methods text NOT NULL DEFAULT '';
ALTER TABLE sessions ADD COLUMN parent_id text NOT NULL DEFAULT '';
ALTER TABLE sessions ADD COLUMN announced boolean NOT NULL DEFAULT false;

CREATE TABLE consents (
    user_id    bigint NOT NULL REFERENCES users ON DELETE CASCADE,
    client_id  text COLLATE "C" NOT NULL,
    scope      text NOT NULL,
    audience   text NOT NULL,
    created_at bigint NOT NULL,
    PRIMARY KEY (user_id, client_id)
);

-- Short-lived state that a secret leads to: codes, pushed requests, spent assertions.
CREATE TABLE tickets (
    hash       text COLLATE "C" PRIMARY KEY,
    alias      text COLLATE "C" UNIQUE,
    client_id  text NOT NULL,
    user_id    bigint REFERENCES users ON DELETE CASCADE,
    content    text NOT NULL,
    expires_at bigint NOT NULL
);
CREATE INDEX tickets_user_id ON tickets (user_id);
CREATE INDEX tickets_expires_at ON tickets (expires_at);
