CREATE TABLE totp_factors (
    user_id    bigint PRIMARY KEY REFERENCES users ON DELETE CASCADE,
    sealed     bytea NOT NULL,
    confirmed  boolean NOT NULL,
    last_step  bigint NOT NULL,
    created_at bigint NOT NULL
);

CREATE TABLE recovery_codes (
    user_id bigint NOT NULL REFERENCES users ON DELETE CASCADE,
    hash    text COLLATE "C" NOT NULL,
    PRIMARY KEY (user_id, hash)
);

CREATE TABLE passkeys (
    id           text COLLATE "C" PRIMARY KEY,
    user_id      bigint NOT NULL REFERENCES users ON DELETE CASCADE,
    name         text NOT NULL,
    credential   text NOT NULL,
    created_at   bigint NOT NULL,
    last_used_at bigint NOT NULL
);
CREATE INDEX passkeys_user_id ON passkeys (user_id);
