-- works-with: 5

-- A digest of where a message goes, so that one destination's backlog can be passed over.
-- Older releases leave it empty, and it is filled in when the message comes due.
ALTER TABLE outbox ADD COLUMN destination text COLLATE "C" NOT NULL DEFAULT '';
CREATE INDEX outbox_destination ON outbox (kind, destination, due_at);
