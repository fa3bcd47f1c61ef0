-- works-with: 5

-- A request locks its user first, so this keeps the locks below from forming a cycle with one.
LOCK TABLE users IN ACCESS EXCLUSIVE MODE;

-- A key of a user has no org_id. An organisation's key has the user_id of the member who made it, or none if an
-- operator did.
CREATE TABLE api_keys (
    id              text COLLATE "C" NOT NULL PRIMARY KEY,
    hash            text COLLATE "C" NOT NULL UNIQUE,
    hint            text NOT NULL,
    user_id         bigint REFERENCES users ON DELETE CASCADE,
    org_id          text COLLATE "C" REFERENCES orgs ON DELETE CASCADE,
    client_id       text NOT NULL,
    name            text NOT NULL,
    scopes          text NOT NULL,
    upstream_id     text NOT NULL,
    upstream_org_id text NOT NULL,
    second_factor   boolean NOT NULL,
    created_at      bigint NOT NULL,
    expires_at      bigint NOT NULL,
    last_used_at    bigint NOT NULL,
    FOREIGN KEY (org_id, user_id) REFERENCES org_members (org_id, user_id) ON DELETE CASCADE
);
CREATE INDEX api_keys_user_id ON api_keys (user_id);
CREATE INDEX api_keys_org_id ON api_keys (org_id, user_id);
CREATE INDEX api_keys_expires_at ON api_keys (expires_at);

CREATE TABLE hooks (
    id         text COLLATE "C" NOT NULL PRIMARY KEY,
    options    text NOT NULL,
    sealed     bytea NOT NULL,
    old_sealed bytea,
    old_until  bigint NOT NULL,
    created_at bigint NOT NULL
);

-- An external ID can be too long for an index, so only its start is indexed.
CREATE INDEX users_external_id ON users (substr(external_id, 1, 200)) WHERE external_id <> '';

ALTER TABLE invitations ADD COLUMN sender_client_id text NOT NULL DEFAULT '';
ALTER TABLE org_invitations ADD COLUMN sender_client_id text NOT NULL DEFAULT '';

-- A role from before this migration may have an app's permission named user:impersonate, which must open nothing here.
ALTER TABLE roles ADD COLUMN impersonates boolean NOT NULL DEFAULT false;

ALTER TABLE sessions ADD COLUMN impersonator text NOT NULL DEFAULT '';
