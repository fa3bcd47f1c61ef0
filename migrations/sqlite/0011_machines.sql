-- works-with: 5

-- Clients that registered themselves. They are apart from the clients, so that no older release takes one for trusted.
CREATE TABLE registrations (
    handle      text PRIMARY KEY,
    client_id   text NOT NULL,
    metadata    text NOT NULL,
    secret_hash blob,
    token_hash  blob,
    blocked     integer NOT NULL,
    fresh_until integer NOT NULL,
    created_at  integer NOT NULL,
    updated_at  integer NOT NULL,
    used_at     integer NOT NULL,
    expires_at  integer NOT NULL
) STRICT;
CREATE INDEX registrations_expires_at ON registrations (expires_at);

CREATE TABLE spent_proofs (
    id         text PRIMARY KEY,
    expires_at integer NOT NULL
) STRICT, WITHOUT ROWID;
CREATE INDEX spent_proofs_expires_at ON spent_proofs (expires_at);

-- The access tokens that came from an exchange, each with the jti and the client of the one that was traded.
CREATE TABLE exchanges (
    id               text PRIMARY KEY,
    parent_id        text NOT NULL,
    parent_client_id text NOT NULL,
    expires_at       integer NOT NULL
) STRICT;
CREATE INDEX exchanges_parent_id ON exchanges (parent_id);
CREATE INDEX exchanges_expires_at ON exchanges (expires_at);

ALTER TABLE clients ADD COLUMN jwks_uri text NOT NULL DEFAULT '';
ALTER TABLE clients ADD COLUMN dpop integer NOT NULL DEFAULT 0;
ALTER TABLE clients ADD COLUMN exchange_to text NOT NULL DEFAULT '';
ALTER TABLE clients ADD COLUMN workload_issuer text NOT NULL DEFAULT '';
ALTER TABLE clients ADD COLUMN workload_subject text NOT NULL DEFAULT '';
ALTER TABLE clients ADD COLUMN is_open integer NOT NULL DEFAULT 0;
