SELECT type, (extract(epoch FROM at) * 1000)::bigint AS at, step, data
FROM stepwell.events
WHERE run_uid = $1 AND seq > $2
ORDER BY seq;
