-- works-with: 5

CREATE TABLE webhooks (
    id         text PRIMARY KEY,
    url        text NOT NULL,
    events     text NOT NULL,
    disabled   integer NOT NULL,
    sealed     blob NOT NULL,
    old_sealed blob,
    old_until  integer NOT NULL,
    created_at integer NOT NULL
) STRICT;

-- What each webhook was sent. One that is still being tried has a row with its id in the outbox.
CREATE TABLE webhook_deliveries (
    id         text PRIMARY KEY,
    webhook_id text NOT NULL,
    type       text NOT NULL,
    payload    text NOT NULL,
    delivered  integer NOT NULL,
    tries      integer NOT NULL,
    result     text NOT NULL,
    tried_at   integer NOT NULL,
    created_at integer NOT NULL,
    expires_at integer NOT NULL
) STRICT;
CREATE INDEX webhook_deliveries_webhook_id ON webhook_deliveries (webhook_id, delivered, id);
CREATE INDEX webhook_deliveries_expires_at ON webhook_deliveries (expires_at);
