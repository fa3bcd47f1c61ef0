CREATE TABLE counters (
    name  text PRIMARY KEY,
    value integer NOT NULL
) STRICT, WITHOUT ROWID;
INSERT INTO counters (name, value) VALUES
    ('first_user', 0), ('rights', 1), ('revocation_position', 0),
    ('token_life_ms', 0), ('client_token_life_ms', 0), ('jwks_max_age_ms', 0);

CREATE TABLE users (
    id               integer PRIMARY KEY AUTOINCREMENT,
    uuid             text NOT NULL UNIQUE,
    email            text NOT NULL,
    email_key        text NOT NULL UNIQUE,
    email_verified   integer NOT NULL,
    username         text,
    username_key     text UNIQUE,
    name             text NOT NULL,
    given_name       text NOT NULL,
    family_name      text NOT NULL,
    search_key       text NOT NULL,
    phone            text NOT NULL,
    avatar           text NOT NULL,
    password_hash    text NOT NULL,
    password_version integer NOT NULL,
    disabled         integer NOT NULL,
    outdated_before  integer NOT NULL,
    created_at       integer NOT NULL,
    updated_at       integer NOT NULL,
    last_login_at    integer NOT NULL
) STRICT;
CREATE INDEX users_search ON users (id, search_key);

CREATE TABLE roles (
    name            text PRIMARY KEY,
    permissions     text NOT NULL,
    outdated_before integer NOT NULL DEFAULT 0
) STRICT, WITHOUT ROWID;
INSERT INTO roles (name, permissions) VALUES
    ('admin', ''), ('operator', 'audit:read user:read'),
    ('moderator', ''), ('user', ''), ('viewer', ''), ('guest', '');

CREATE TABLE user_roles (
    user_id integer NOT NULL REFERENCES users ON DELETE CASCADE,
    role    text NOT NULL REFERENCES roles ON DELETE CASCADE,
    PRIMARY KEY (user_id, role)
) STRICT, WITHOUT ROWID;
CREATE INDEX user_roles_role ON user_roles (role, user_id);

CREATE TABLE clients (
    id                    text PRIMARY KEY,
    name                  text NOT NULL,
    is_public             integer NOT NULL,
    trusted               integer NOT NULL,
    secret_hash           blob,
    old_secret_hash       blob,
    old_secret_expires_at integer NOT NULL,
    grants                text NOT NULL,
    scopes                text NOT NULL,
    audiences             text NOT NULL,
    redirect_uris         text NOT NULL,
    refresh_grace_ms      integer,
    created_at            integer NOT NULL,
    updated_at            integer NOT NULL,
    deleted_at            integer NOT NULL
) STRICT, WITHOUT ROWID;

CREATE TABLE sessions (
    id                 text PRIMARY KEY,
    user_id            integer NOT NULL REFERENCES users ON DELETE CASCADE,
    client_id          text NOT NULL,
    scope              text NOT NULL,
    audience           text NOT NULL,
    address            text NOT NULL,
    user_agent         text NOT NULL,
    generation         integer NOT NULL,
    oldest_generation  integer NOT NULL,
    refresh_key_id     text NOT NULL,
    created_at         integer NOT NULL,
    rotated_at         integer NOT NULL,
    access_expires_at  integer NOT NULL,
    refresh_expires_at integer NOT NULL,
    ends_at            integer NOT NULL,
    sweep_at           integer NOT NULL
) STRICT, WITHOUT ROWID;
CREATE INDEX sessions_user_id ON sessions (user_id);
CREATE INDEX sessions_sweep_at ON sessions (sweep_at);

CREATE TABLE revocations (
    kind       text NOT NULL,
    id         text NOT NULL,
    generation integer NOT NULL,
    expires_at integer NOT NULL,
    position   integer NOT NULL,
    PRIMARY KEY (kind, id)
) STRICT, WITHOUT ROWID;
CREATE INDEX revocations_position ON revocations (position);
CREATE INDEX revocations_expires_at ON revocations (expires_at);

CREATE TABLE sealing_keys (
    id         integer PRIMARY KEY,
    wrapped    blob NOT NULL,
    created_at integer NOT NULL
) STRICT, WITHOUT ROWID;

CREATE TABLE keys (
    id            text PRIMARY KEY,
    algorithm     text NOT NULL,
    state         text NOT NULL,
    sealed        blob NOT NULL,
    token_life_ms integer NOT NULL,
    created_at    integer NOT NULL,
    ready_at      integer NOT NULL,
    requested     integer NOT NULL,
    activated_at  integer NOT NULL,
    retired_at    integer NOT NULL
) STRICT;
CREATE UNIQUE INDEX keys_one_per_state ON keys (algorithm, state) WHERE state IN ('pending', 'active');
