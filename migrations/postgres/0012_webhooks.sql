-- works-with: 5

CREATE TABLE webhooks (
    id         text COLLATE "C" PRIMARY KEY,
    url        text NOT NULL,
    events     text NOT NULL,
    disabled   boolean NOT NULL,
    sealed     bytea NOT NULL,
    old_sealed bytea,
    old_until  bigint NOT NULL,
    created_at bigint NOT NULL
);

-- What each webhook was sent. One that is still being tried has a row with its id in the outbox.
CREATE TABLE webhook_deliveries (
    id         text COLLATE "C" PRIMARY KEY,
    webhook_id text COLLATE "C" NOT NULL,
    type       text NOT NULL,
    payload    text NOT NULL,
    delivered  boolean NOT NULL,
    tries      bigint NOT NULL,
    result     text NOT NULL,
    tried_at   bigint NOT NULL,
    created_at bigint NOT NULL,
    expires_at bigint NOT NULL
);
CREATE INDEX webhook_deliveries_webhook_id ON webhook_deliveries (webhook_id, delivered, id);
CREATE INDEX webhook_deliveries_expires_at ON webhook_deliveries (expires_at);
