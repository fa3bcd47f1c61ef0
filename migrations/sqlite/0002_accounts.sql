-- The ids of deleted users, which an import must not bring back.
CREATE TABLE former_users (
    id   integer PRIMARY KEY,
    uuid text NOT NULL UNIQUE
) STRICT, WITHOUT ROWID;

-- One row per counted event; a limit looks at the rows that have not expired.
CREATE TABLE attempts (
    id         integer PRIMARY KEY AUTOINCREMENT,
    bucket     text NOT NULL,
    expires_at integer NOT NULL
) STRICT;
CREATE INDEX attempts_bucket ON attempts (bucket, expires_at);
CREATE INDEX attempts_expires_at ON attempts (expires_at);

CREATE TABLE known_addresses (
    user_id    integer NOT NULL REFERENCES users ON DELETE CASCADE,
    network    text NOT NULL,
    expires_at integer NOT NULL,
    PRIMARY KEY (user_id, network)
) STRICT, WITHOUT ROWID;
CREATE INDEX known_addresses_expires_at ON known_addresses (expires_at);

-- No foreign keys: the record outlives its subjects.
CREATE TABLE audit_events (
    id         integer PRIMARY KEY AUTOINCREMENT,
    created_at integer NOT NULL,
    action     text NOT NULL,
    actor_id   integer NOT NULL,
    user_id    integer NOT NULL,
    client_id  text NOT NULL,
    detail     text NOT NULL,
    address    text NOT NULL,
    request_id text NOT NULL
) STRICT;
CREATE INDEX audit_events_created_at ON audit_events (created_at);
CREATE INDEX audit_events_action ON audit_events (action, id);
CREATE INDEX audit_events_user_id ON audit_events (user_id, id);
CREATE INDEX audit_events_actor_id ON audit_events (actor_id, id);

CREATE TABLE links (
    hash       text PRIMARY KEY,
    purpose    text NOT NULL,
    user_id    integer REFERENCES users ON DELETE CASCADE,
    email      text NOT NULL,
    expires_at integer NOT NULL
) STRICT, WITHOUT ROWID;
CREATE INDEX links_user_id ON links (user_id);
CREATE INDEX links_expires_at ON links (expires_at);

CREATE TABLE outbox (
    id         text PRIMARY KEY,
    kind       text NOT NULL,
    sealed     blob NOT NULL,
    tries      integer NOT NULL,
    due_at     integer NOT NULL,
    expires_at integer NOT NULL
) STRICT;
CREATE INDEX outbox_due_at ON outbox (kind, due_at);
CREATE INDEX outbox_expires_at ON outbox (expires_at);
