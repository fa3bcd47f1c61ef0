-- works-with: 5

-- Earlier releases cannot redeem a sealed authorization code. If one of them has used this database, codes stay stored for
-- seven days, so that a rolling upgrade can finish.
INSERT INTO counters (name, value)
SELECT 'seal_codes_from',
	CASE WHEN EXISTS (SELECT 1 FROM sealing_keys) THEN (extract(epoch FROM now())::bigint + 7 * 86400) * 1000000 ELSE 0 END;
