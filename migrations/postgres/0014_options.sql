-- works-with: 5

-- A transaction about a user locks that user first, and then reads clients and webhooks in either order.
-- Waiting for those transactions here keeps the two statements below from deadlocking with one of them.
LOCK TABLE users IN ACCESS EXCLUSIVE MODE;

-- A JSON object with the options that have no column of their own.
ALTER TABLE clients ADD COLUMN options text NOT NULL DEFAULT '{}';
ALTER TABLE webhooks ADD COLUMN options text NOT NULL DEFAULT '{}';
