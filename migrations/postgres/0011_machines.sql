-- works-with: 5

-- Clients that registered themselves. They are apart from the clients, so that no older release takes one for trusted.
CREATE TABLE registrations (
    handle      text COLLATE "C" PRIMARY KEY,
    client_id   text NOT NULL,
    metadata    text NOT NULL,
    secret_hash bytea,
    token_hash  bytea,
    blocked     boolean NOT NULL,
    fresh_until bigint NOT NULL,
    created_at  bigint NOT NULL,
    updated_at  bigint NOT NULL,
    used_at     bigint NOT NULL,
    expires_at  bigint NOT NULL
);
CREATE INDEX registrations_expires_at ON registrations (expires_at);

CREATE TABLE spent_proofs (
    id         text COLLATE "C" PRIMARY KEY,
    expires_at bigint NOT NULL
);
CREATE INDEX spent_proofs_expires_at ON spent_proofs (expires_at);

-- The access tokens that came from an exchange, each with the jti and the client of the one that was traded.
CREATE TABLE exchanges (
    id               text COLLATE "C" PRIMARY KEY,
    parent_id        text COLLATE "C" NOT NULL,
    parent_client_id text NOT NULL,
    expires_at       bigint NOT NULL
);
CREATE INDEX exchanges_parent_id ON exchanges (parent_id);
CREATE INDEX exchanges_expires_at ON exchanges (expires_at);

ALTER TABLE clients ADD COLUMN jwks_uri text NOT NULL DEFAULT '';
ALTER TABLE clients ADD COLUMN dpop boolean NOT NULL DEFAULT false;
ALTER TABLE clients ADD COLUMN exchange_to text NOT NULL DEFAULT '';
ALTER TABLE clients ADD COLUMN workload_issuer text NOT NULL DEFAULT '';
ALTER TABLE clients ADD COLUMN workload_subject text NOT NULL DEFAULT '';
ALTER TABLE clients ADD COLUMN is_open boolean NOT NULL DEFAULT false;
