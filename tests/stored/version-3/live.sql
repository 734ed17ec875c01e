SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;
CREATE SCHEMA ray_hodge;
CREATE SCHEMA ray_hodge_home_0;
CREATE SCHEMA ray_hodge_home_1;
SET default_tablespace = '';
SET default_table_access_method = heap;
CREATE TABLE ray_hodge_home_0.events (
    number bigint NOT NULL,
    kind text NOT NULL,
    class text NOT NULL,
    record text NOT NULL,
    line bytea NOT NULL,
    about text DEFAULT ''::text NOT NULL,
    stands bigint DEFAULT 1 NOT NULL,
    map bigint DEFAULT 0 NOT NULL,
    track text,
    source text,
    target text,
    "time" double precision,
    uncertain bigint,
    checksum bigint,
    stored double precision
);
CREATE TABLE ray_hodge_home_1.events (
    number bigint NOT NULL,
    kind text NOT NULL,
    class text NOT NULL,
    record text NOT NULL,
    line bytea NOT NULL,
    about text DEFAULT ''::text NOT NULL,
    stands bigint DEFAULT 1 NOT NULL,
    map bigint DEFAULT 0 NOT NULL,
    track text,
    source text,
    target text,
    "time" double precision,
    uncertain bigint,
    checksum bigint,
    stored double precision
);
CREATE VIEW ray_hodge.alerts AS
 SELECT fields.track,
    fields.trip,
    fields.source,
    fields.target,
    fields.start,
    fields."end",
    fields.class,
    fields.label,
    fields.uncertain,
    fields.expected,
    fields.obstacles,
    fields.message,
    events.home,
    events.number,
    events.map
   FROM ( SELECT 0 AS home,
            events_1.number,
            events_1.kind,
            events_1.record,
            events_1.stands,
            (events_1.map + 1) AS map
           FROM ray_hodge_home_0.events events_1
        UNION ALL
         SELECT 1 AS home,
            events_1.number,
            events_1.kind,
            events_1.record,
            events_1.stands,
            (events_1.map + 1) AS map
           FROM ray_hodge_home_1.events events_1) events,
    LATERAL json_to_record((events.record)::json) fields(track text, trip bigint, source text, target text, start timestamp with time zone, "end" timestamp with time zone, class text, label text, uncertain jsonb, expected text, obstacles jsonb, message text)
  WHERE (events.kind = 'off-route'::text);
CREATE VIEW ray_hodge.corrected_alerts AS
 SELECT fields.track,
    fields.trip,
    fields.source,
    fields.target,
    fields.start,
    fields."end",
    fields.class,
    fields.label,
    fields.uncertain,
    fields.expected,
    fields.obstacles,
    fields.message,
    events.home,
    events.number,
    events.map
   FROM ( SELECT 0 AS home,
            events_1.number,
            events_1.kind,
            events_1.record,
            events_1.stands,
            (events_1.map + 1) AS map
           FROM ray_hodge_home_0.events events_1
        UNION ALL
         SELECT 1 AS home,
            events_1.number,
            events_1.kind,
            events_1.record,
            events_1.stands,
            (events_1.map + 1) AS map
           FROM ray_hodge_home_1.events events_1) events,
    LATERAL json_to_record((events.record)::json) fields(track text, trip bigint, source text, target text, start timestamp with time zone, "end" timestamp with time zone, class text, label text, uncertain jsonb, expected text, obstacles jsonb, message text)
  WHERE ((events.kind = ANY (ARRAY['off-route'::text, 'revised alert'::text])) AND (events.stands = 1));
CREATE VIEW ray_hodge.corrected_trips AS
 SELECT fields.track,
    fields.trip,
    fields.source,
    fields.target,
    fields.start,
    fields."end",
    fields.class,
    fields.label,
    fields.uncertain,
    fields.duration,
    fields.length,
    fields.longest_gap,
    fields.winding,
    fields.word,
    fields.h,
    events.home,
    events.number,
    events.map
   FROM ( SELECT 0 AS home,
            events_1.number,
            events_1.kind,
            events_1.record,
            events_1.stands,
            (events_1.map + 1) AS map
           FROM ray_hodge_home_0.events events_1
        UNION ALL
         SELECT 1 AS home,
            events_1.number,
            events_1.kind,
            events_1.record,
            events_1.stands,
            (events_1.map + 1) AS map
           FROM ray_hodge_home_1.events events_1) events,
    LATERAL json_to_record((events.record)::json) fields(track text, trip bigint, source text, target text, start timestamp with time zone, "end" timestamp with time zone, class text, label text, uncertain jsonb, duration double precision, length double precision, longest_gap double precision, winding jsonb, word jsonb, h jsonb)
  WHERE ((events.kind = ANY (ARRAY['trip'::text, 'correction'::text, 'revised trip'::text])) AND (events.stands = 1));
CREATE TABLE ray_hodge.state (
    manifest text NOT NULL,
    claim text NOT NULL
);
CREATE VIEW ray_hodge.trips AS
 SELECT fields.track,
    fields.trip,
    fields.source,
    fields.target,
    fields.start,
    fields."end",
    fields.class,
    fields.label,
    fields.uncertain,
    fields.duration,
    fields.length,
    fields.longest_gap,
    fields.winding,
    fields.word,
    fields.h,
    events.home,
    events.number,
    events.map
   FROM ( SELECT 0 AS home,
            events_1.number,
            events_1.kind,
            events_1.record,
            events_1.stands,
            (events_1.map + 1) AS map
           FROM ray_hodge_home_0.events events_1
        UNION ALL
         SELECT 1 AS home,
            events_1.number,
            events_1.kind,
            events_1.record,
            events_1.stands,
            (events_1.map + 1) AS map
           FROM ray_hodge_home_1.events events_1) events,
    LATERAL json_to_record((events.record)::json) fields(track text, trip bigint, source text, target text, start timestamp with time zone, "end" timestamp with time zone, class text, label text, uncertain jsonb, duration double precision, length double precision, longest_gap double precision, winding jsonb, word jsonb, h jsonb)
  WHERE (events.kind = 'trip'::text);
CREATE TABLE ray_hodge_home_0.checkpoints (
    track text NOT NULL,
    "time" double precision NOT NULL,
    summed_count bigint NOT NULL,
    segment bigint NOT NULL,
    stored double precision NOT NULL,
    layout bigint NOT NULL,
    checksum bigint NOT NULL,
    data bytea NOT NULL
);
CREATE TABLE ray_hodge_home_0.classes (
    class text NOT NULL,
    source text,
    target text,
    label text,
    count bigint,
    uncertain bigint,
    off_route bigint
);
CREATE TABLE ray_hodge_home_0.counts (
    name text NOT NULL,
    amount bigint NOT NULL
);
CREATE TABLE ray_hodge_home_0.entries (
    number bigint NOT NULL,
    data bytea NOT NULL,
    checksum bigint NOT NULL
);
ALTER TABLE ray_hodge_home_0.entries ALTER COLUMN number ADD GENERATED BY DEFAULT AS IDENTITY (
    SEQUENCE NAME ray_hodge_home_0.entries_number_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
ALTER TABLE ray_hodge_home_0.events ALTER COLUMN number ADD GENERATED BY DEFAULT AS IDENTITY (
    SEQUENCE NAME ray_hodge_home_0.events_number_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE ray_hodge_home_0.holder (
    epoch bigint NOT NULL,
    owner text NOT NULL,
    life bigint NOT NULL
);
CREATE TABLE ray_hodge_home_0.late (
    number bigint NOT NULL,
    track text NOT NULL,
    "time" double precision NOT NULL,
    place text NOT NULL,
    stored double precision
);
ALTER TABLE ray_hodge_home_0.late ALTER COLUMN number ADD GENERATED BY DEFAULT AS IDENTITY (
    SEQUENCE NAME ray_hodge_home_0.late_number_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE ray_hodge_home_0.layouts (
    number bigint NOT NULL,
    columns text NOT NULL
);
CREATE TABLE ray_hodge_home_0.movers (
    track text NOT NULL,
    layout bigint NOT NULL,
    checksum bigint NOT NULL,
    data bytea NOT NULL
);
CREATE TABLE ray_hodge_home_0.retired (
    track text NOT NULL,
    "time" double precision NOT NULL,
    trips bigint NOT NULL,
    place text,
    stored double precision
);
CREATE TABLE ray_hodge_home_0.segments (
    part bigint NOT NULL,
    number bigint NOT NULL,
    stored double precision NOT NULL,
    size bigint NOT NULL,
    checksum bigint NOT NULL,
    data bytea NOT NULL
);
CREATE TABLE ray_hodge_home_1.checkpoints (
    track text NOT NULL,
    "time" double precision NOT NULL,
    summed_count bigint NOT NULL,
    segment bigint NOT NULL,
    stored double precision NOT NULL,
    layout bigint NOT NULL,
    checksum bigint NOT NULL,
    data bytea NOT NULL
);
CREATE TABLE ray_hodge_home_1.classes (
    class text NOT NULL,
    source text,
    target text,
    label text,
    count bigint,
    uncertain bigint,
    off_route bigint
);
CREATE TABLE ray_hodge_home_1.counts (
    name text NOT NULL,
    amount bigint NOT NULL
);
CREATE TABLE ray_hodge_home_1.entries (
    number bigint NOT NULL,
    data bytea NOT NULL,
    checksum bigint NOT NULL
);
ALTER TABLE ray_hodge_home_1.entries ALTER COLUMN number ADD GENERATED BY DEFAULT AS IDENTITY (
    SEQUENCE NAME ray_hodge_home_1.entries_number_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
ALTER TABLE ray_hodge_home_1.events ALTER COLUMN number ADD GENERATED BY DEFAULT AS IDENTITY (
    SEQUENCE NAME ray_hodge_home_1.events_number_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE ray_hodge_home_1.holder (
    epoch bigint NOT NULL,
    owner text NOT NULL,
    life bigint NOT NULL
);
CREATE TABLE ray_hodge_home_1.late (
    number bigint NOT NULL,
    track text NOT NULL,
    "time" double precision NOT NULL,
    place text NOT NULL,
    stored double precision
);
ALTER TABLE ray_hodge_home_1.late ALTER COLUMN number ADD GENERATED BY DEFAULT AS IDENTITY (
    SEQUENCE NAME ray_hodge_home_1.late_number_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE ray_hodge_home_1.layouts (
    number bigint NOT NULL,
    columns text NOT NULL
);
CREATE TABLE ray_hodge_home_1.movers (
    track text NOT NULL,
    layout bigint NOT NULL,
    checksum bigint NOT NULL,
    data bytea NOT NULL
);
CREATE TABLE ray_hodge_home_1.retired (
    track text NOT NULL,
    "time" double precision NOT NULL,
    trips bigint NOT NULL,
    place text,
    stored double precision
);
CREATE TABLE ray_hodge_home_1.segments (
    part bigint NOT NULL,
    number bigint NOT NULL,
    stored double precision NOT NULL,
    size bigint NOT NULL,
    checksum bigint NOT NULL,
    data bytea NOT NULL
);
INSERT INTO ray_hodge.state VALUES ('{"format": "ray-hodge live state", "version": 3, "id": "7e3a230c", "homes": 2, "maps": [{"network": {"mesh": "b1527ceb0d22a77a", "gates": "89f358596abf21eb", "landmarks": "af5570f5a1810b7a", "forms": "190f180a973feddc", "--by": "homology"}, "basis": "cuts", "frame": {"crs": "local", "guessed": false, "centre": null, "metres_per_unit": 1.0}, "floors": [], "width": 2}]}', '{}');
INSERT INTO ray_hodge_home_0.checkpoints VALUES ('passes', '-Infinity', 0, 0, 1798179304.6087153, 3724418004, 2800561600, '\x000000000000f0ff000000000000f87f000000000000f87f000000000000f87f000000000000f0ff000000000000f87f000000000000f87f000000000000f87f000000000000000000ffffffffffffffff0000000000000000000000000000000000ffffffffffffffff0000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000f87f000000000000000000000000000000000000000000000000ffffffffffffffff0000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000');
INSERT INTO ray_hodge_home_0.checkpoints VALUES ('passes', 10, 2, 2, 1798179305.301131, 3724418004, 556626491, '\x0000000000002440000000000000694000000000000059400000000000000000000000000000244000000000000069400000000000005940000000000000000000000000000000000100000000000000000000000000000000000000000000000001ffffffffffffffff0000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000f87f52e0de98f79cfc3f33417965ccf366400000000000002440ffffffffffffffff000000000000000022e7f49ed504c6bf00000000000000000000000000000000000000000000000003000000000000000000000000000000334c8bbf1ae24140334c8bbf1ae231400000000000006940000000000000594000000000000069400000000000005940');
INSERT INTO ray_hodge_home_0.checkpoints VALUES ('stops', '-Infinity', 0, 4, 1798179305.9966953, 3724418004, 2800561600, '\x000000000000f0ff000000000000f87f000000000000f87f000000000000f87f000000000000f0ff000000000000f87f000000000000f87f000000000000f87f000000000000000000ffffffffffffffff0000000000000000000000000000000000ffffffffffffffff0000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000f87f000000000000000000000000000000000000000000000000ffffffffffffffff0000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000');
INSERT INTO ray_hodge_home_0.checkpoints VALUES ('stops', 10, 2, 6, 1798179306.6890733, 3724418004, 556626491, '\x0000000000002440000000000000694000000000000059400000000000000000000000000000244000000000000069400000000000005940000000000000000000000000000000000100000000000000000000000000000000000000000000000001ffffffffffffffff0000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000f87f52e0de98f79cfc3f33417965ccf366400000000000002440ffffffffffffffff000000000000000022e7f49ed504c6bf00000000000000000000000000000000000000000000000003000000000000000000000000000000334c8bbf1ae24140334c8bbf1ae231400000000000006940000000000000594000000000000069400000000000005940');
INSERT INTO ray_hodge_home_0.checkpoints VALUES ('gappy', '-Infinity', 0, 8, 1798179307.3831642, 3724418004, 2800561600, '\x000000000000f0ff000000000000f87f000000000000f87f000000000000f87f000000000000f0ff000000000000f87f000000000000f87f000000000000f87f000000000000000000ffffffffffffffff0000000000000000000000000000000000ffffffffffffffff0000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000f87f000000000000000000000000000000000000000000000000ffffffffffffffff0000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000');
INSERT INTO ray_hodge_home_0.checkpoints VALUES ('gappy', 10, 2, 10, 1798179308.048802, 3724418004, 454595448, '\x00000000000024400000000000004e4000000000000034c0000000000000000000000000000024400000000000004e4000000000000034c0000000000000000000000000000000000100000000000000000000000000000000000000000000000001ffffffffffffffff0000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000f87f4ebd32de6a4a1940bc7b00a6e84137400000000000002440ffffffffffffffff000000000000000000c46e7fc6e0533f00000000000000000000000000000000000000000000000003000000000000000000000000000000fa0da626d0f742404ebd32de6a4a29c00000000000004e4000000000000034c00000000000004e4000000000000034c0');
INSERT INTO ray_hodge_home_0.checkpoints VALUES ('gappy', 50, 4, 12, 1798179308.7510877, 3724418004, 1519982186, '\x0000000000004940000000000000744000000000000059c000000000000000000000000000004940000000000000744000000000000059c0000000000000000000000000000000000100000000000000000000000000000000000000000000000001ffffffffffffffff0000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000f87f4ebd32de6a4a19403084ffea33cb74400000000000003e40ffffffffffffffff000000000000000029c5342a2bbde1bf0200000000000000020000000000000000000000000000000900000000000000000000000000000000000000000000000300000000000000000000000000f03f000000000000f0bffa0da626d0f742404ebd32de6a4a29c00000000000004e4000000000000034c00000000000004e4000000000000034c00000000000004e4000000000000034c0000000000000594000000000000059c0000000000000594000000000000059c0000000000000594000000000000059c0000000000000744000000000000059c0000000000000744000000000000059c0');
INSERT INTO ray_hodge_home_0.counts VALUES ('format', 3);
INSERT INTO ray_hodge_home_0.counts VALUES ('events', 0);
INSERT INTO ray_hodge_home_0.counts VALUES ('movers in a table', 1);
INSERT INTO ray_hodge_home_0.counts VALUES ('limits', 132859609);
INSERT INTO ray_hodge_home_0.counts VALUES ('forms checked', 1);
INSERT INTO ray_hodge_home_0.counts VALUES ('accepted', 13);
INSERT INTO ray_hodge_home_0.counts VALUES ('segments', 13);
INSERT INTO ray_hodge_home_0.counts VALUES ('kept bytes', 1408);
INSERT INTO ray_hodge_home_0.entries VALUES (54, '\x81a47365656e81c093a33c7538910dc4682c28ec094b830e092c28ec094b832a492c28ec094b833a492c28ec094b83304993dc77265fc67a1393dc77265fc65e5393dc77265fc64e5393dc77265fc64453273071c255d5f180273071c255d5d5c0273071c255d5c5c0273071c255d5b8c0273071c255d5bfc0', 4166995405);
INSERT INTO ray_hodge_home_0.holder VALUES (0, '', 0);
INSERT INTO ray_hodge_home_0.layouts VALUES (3023328829, '[["newest", "<f8", [], false], ["watermark", "<f8", [], false], ["leapt_from", "<f8", [], false], ["leapt_to", "<f8", [], false], ["settled_serial", "<i8", [], false], ["adoption", "<i8", [], false], ["summed_count", "<i8", [], false], ["time", "<f8", [], false], ["last_position", "<f8", [3], false], ["kept_time", "<f8", [], false], ["kept_position", "<f8", [3], false], ["dropped_run", "<i8", [], false], ["is_trusted", "|b1", [], false], ["source", "<i8", [], false], ["departure_segment", "<i8", [], false], ["departure_share", "<f8", [], false], ["is_resumed", "|b1", [], false], ["gate", "<i8", [], false], ["arrival_segment", "<i8", [], false], ["arrival_share", "<f8", [], false], ["since", "<f8", [], false], ["is_presumed", "|b1", [], false], ["read_segments", "<i8", [], false], ["tail", "<f8", [5], true], ["presumed_end", "<f8", [], false], ["start", "<f8", [], false], ["length", "<f8", [], false], ["longest_gap", "<f8", [], false], ["ring", "<i8", [], false], ["arc_length", "<f8", [], false], ["values", "<f8", [1], false], ["tally_columns", "<i8", [], true], ["tally_amounts", "<f8", [], true], ["letters", "<i8", [], true], ["sketch", "<f8", [2], true], ["misses", "<i8", [], false], ["trips", "<i8", [], false]]');
INSERT INTO ray_hodge_home_0.layouts VALUES (3724418004, '[["time", "<f8", [], false], ["last_position", "<f8", [3], false], ["kept_time", "<f8", [], false], ["kept_position", "<f8", [3], false], ["dropped_run", "<i8", [], false], ["is_trusted", "|b1", [], false], ["source", "<i8", [], false], ["departure_segment", "<i8", [], false], ["departure_share", "<f8", [], false], ["is_resumed", "|b1", [], false], ["gate", "<i8", [], false], ["arrival_segment", "<i8", [], false], ["arrival_share", "<f8", [], false], ["since", "<f8", [], false], ["is_presumed", "|b1", [], false], ["read_segments", "<i8", [], false], ["tail", "<f8", [5], true], ["presumed_end", "<f8", [], false], ["start", "<f8", [], false], ["length", "<f8", [], false], ["longest_gap", "<f8", [], false], ["ring", "<i8", [], false], ["arc_length", "<f8", [], false], ["values", "<f8", [1], false], ["tally_columns", "<i8", [], true], ["tally_amounts", "<f8", [], true], ["letters", "<i8", [], true], ["sketch", "<f8", [2], true], ["misses", "<i8", [], false]]');
INSERT INTO ray_hodge_home_0.movers VALUES ('passes', 3023328829, 2872426725, '\x0000000000003e400000000000003e400000000000000000000000000000f0ff0000000000000000000000000000000004000000000000000000000000003e400000000000507940000000000000000000000000000000000000000000003e40000000000050794000000000000000000000000000000000000000000000000001000000000000000000000000000000000000000000000000010100000000000000000000000000000022d339ae0147ea3f00000000000034400002000000000000000200000000000000000000000000f87f52e0de98f79cfc3f33417965ccf366400000000000002440ffffffffffffffff000000000000000022e7f49ed504c6bf0000000000000000000000000000000000000000000000000700000000000000000000000000000000000000000000000000000000006940000000000000594000000000000000000000000000002440000000000000244000000000000079400000000000000000000000000000000000000000000034400000000000002440334c8bbf1ae24140334c8bbf1ae23140000000000000694000000000000059400000000000006940000000000000594000000000000069400000000000005940000000000000694000000000000059400000000000006940000000000000594000000000000069400000000000005940');
INSERT INTO ray_hodge_home_0.movers VALUES ('stops', 3023328829, 2872426725, '\x0000000000003e400000000000003e400000000000000000000000000000f0ff0000000000000000000000000000000004000000000000000000000000003e400000000000507940000000000000000000000000000000000000000000003e40000000000050794000000000000000000000000000000000000000000000000001000000000000000000000000000000000000000000000000010100000000000000000000000000000022d339ae0147ea3f00000000000034400002000000000000000200000000000000000000000000f87f52e0de98f79cfc3f33417965ccf366400000000000002440ffffffffffffffff000000000000000022e7f49ed504c6bf0000000000000000000000000000000000000000000000000700000000000000000000000000000000000000000000000000000000006940000000000000594000000000000000000000000000002440000000000000244000000000000079400000000000000000000000000000000000000000000034400000000000002440334c8bbf1ae24140334c8bbf1ae23140000000000000694000000000000059400000000000006940000000000000594000000000000069400000000000005940000000000000694000000000000059400000000000006940000000000000594000000000000069400000000000005940');
INSERT INTO ray_hodge_home_0.movers VALUES ('gappy', 3023328829, 3566668493, '\x0000000000004e400000000000004e400000000000000000000000000000f0ff0000000000000000000000000000000005000000000000000000000000004e400000000000e0854000000000000059c000000000000000000000000000004e400000000000e0854000000000000059c0000000000000000000000000000000000100000000000000000000000000000000000000000000000001ffffffffffffffff0000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000f87f4ebd32de6a4a194018c27ff5994586400000000000003e40ffffffffffffffff00000000000000002d80a0102b03e0bf0200000000000000020000000000000000000000000000000c000000000000000000000000000000000000000000000000000000000000000300000000000000000000000000f03f000000000000f0bffa0da626d0f742404ebd32de6a4a29c00000000000004e4000000000000034c00000000000004e4000000000000034c00000000000004e4000000000000034c0000000000000594000000000000059c0000000000000594000000000000059c0000000000000594000000000000059c0000000000000744000000000000059c0000000000000744000000000000059c0000000000000744000000000000059c00000000000e0854000000000000059c00000000000e0854000000000000059c0');
INSERT INTO ray_hodge_home_0.segments VALUES (12, 0, 1798179304.6257665, 109, 2255560638, '\x84a6747261636b7391a6706173736573a5747261636b81c093a33c69389101c4080000000000000000a574696d657381c093a33c66389101c4080000000000000000a6706c6163657381c093a33c6638920103c418000000000000000000000000000000000000000000000000');
INSERT INTO ray_hodge_home_0.segments VALUES (12, 1, 1798179304.9702997, 109, 1168037395, '\x84a6747261636b7391a6706173736573a5747261636b81c093a33c69389101c4080000000000000000a574696d657381c093a33c66389101c4080000000000002440a6706c6163657381c093a33c6638920103c418000000000000694000000000000059400000000000000000');
INSERT INTO ray_hodge_home_0.segments VALUES (12, 2, 1798179305.3086185, 109, 3378677696, '\x84a6747261636b7391a6706173736573a5747261636b81c093a33c69389101c4080000000000000000a574696d657381c093a33c66389101c4080000000000003440a6706c6163657381c093a33c6638920103c418000000000000794000000000000000000000000000000000');
INSERT INTO ray_hodge_home_0.segments VALUES (12, 3, 1798179305.6577725, 109, 395532188, '\x84a6747261636b7391a6706173736573a5747261636b81c093a33c69389101c4080000000000000000a574696d657381c093a33c66389101c4080000000000003e40a6706c6163657381c093a33c6638920103c418000000000050794000000000000000000000000000000000');
INSERT INTO ray_hodge_home_0.segments VALUES (19, 4, 1798179306.0183032, 108, 750388316, '\x84a6747261636b7391a573746f7073a5747261636b81c093a33c69389101c4080000000000000000a574696d657381c093a33c66389101c4080000000000000000a6706c6163657381c093a33c6638920103c418000000000000000000000000000000000000000000000000');
INSERT INTO ray_hodge_home_0.segments VALUES (19, 5, 1798179306.3573728, 108, 4015377905, '\x84a6747261636b7391a573746f7073a5747261636b81c093a33c69389101c4080000000000000000a574696d657381c093a33c66389101c4080000000000002440a6706c6163657381c093a33c6638920103c418000000000000694000000000000059400000000000000000');
INSERT INTO ray_hodge_home_0.segments VALUES (19, 6, 1798179306.706769, 108, 1672059938, '\x84a6747261636b7391a573746f7073a5747261636b81c093a33c69389101c4080000000000000000a574696d657381c093a33c66389101c4080000000000003440a6706c6163657381c093a33c6638920103c418000000000000794000000000000000000000000000000000');
INSERT INTO ray_hodge_home_0.segments VALUES (19, 7, 1798179307.0496173, 108, 3176680574, '\x84a6747261636b7391a573746f7073a5747261636b81c093a33c69389101c4080000000000000000a574696d657381c093a33c66389101c4080000000000003e40a6706c6163657381c093a33c6638920103c418000000000050794000000000000000000000000000000000');
INSERT INTO ray_hodge_home_0.segments VALUES (7, 8, 1798179307.3955724, 108, 4110003680, '\x84a6747261636b7391a56761707079a5747261636b81c093a33c69389101c4080000000000000000a574696d657381c093a33c66389101c4080000000000000000a6706c6163657381c093a33c6638920103c418000000000000000000000000000000000000000000000000');
INSERT INTO ray_hodge_home_0.segments VALUES (7, 9, 1798179307.7127612, 108, 3375520150, '\x84a6747261636b7391a56761707079a5747261636b81c093a33c69389101c4080000000000000000a574696d657381c093a33c66389101c4080000000000002440a6706c6163657381c093a33c6638920103c4180000000000004e4000000000000034c00000000000000000');
INSERT INTO ray_hodge_home_0.segments VALUES (7, 10, 1798179308.071879, 108, 459940708, '\x84a6747261636b7391a56761707079a5747261636b81c093a33c69389101c4080000000000000000a574696d657381c093a33c66389101c4080000000000003440a6706c6163657381c093a33c6638920103c418000000000000594000000000000059c00000000000000000');
INSERT INTO ray_hodge_home_0.segments VALUES (7, 11, 1798179308.4106336, 108, 1146875469, '\x84a6747261636b7391a56761707079a5747261636b81c093a33c69389101c4080000000000000000a574696d657381c093a33c66389101c4080000000000004940a6706c6163657381c093a33c6638920103c418000000000000744000000000000059c00000000000000000');
INSERT INTO ray_hodge_home_0.segments VALUES (7, 12, 1798179308.7709756, 108, 3784818031, '\x84a6747261636b7391a56761707079a5747261636b81c093a33c69389101c4080000000000000000a574696d657381c093a33c66389101c4080000000000004e40a6706c6163657381c093a33c6638920103c4180000000000e0854000000000000059c00000000000000000');
INSERT INTO ray_hodge_home_1.checkpoints VALUES ('presumed', '-Infinity', 0, 0, 1798179304.4899535, 3724418004, 2800561600, '\x000000000000f0ff000000000000f87f000000000000f87f000000000000f87f000000000000f0ff000000000000f87f000000000000f87f000000000000f87f000000000000000000ffffffffffffffff0000000000000000000000000000000000ffffffffffffffff0000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000f87f000000000000000000000000000000000000000000000000ffffffffffffffff0000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000000');
INSERT INTO ray_hodge_home_1.classes VALUES ('94eedfd4e971', 'West', 'A', 'north of hole', 1, 0, 0);
INSERT INTO ray_hodge_home_1.counts VALUES ('format', 3);
INSERT INTO ray_hodge_home_1.counts VALUES ('events', 1);
INSERT INTO ray_hodge_home_1.counts VALUES ('movers in a table', 1);
INSERT INTO ray_hodge_home_1.counts VALUES ('limits', 132859609);
INSERT INTO ray_hodge_home_1.counts VALUES ('forms checked', 1);
INSERT INTO ray_hodge_home_1.counts VALUES ('accepted', 3);
INSERT INTO ray_hodge_home_1.counts VALUES ('segments', 1);
INSERT INTO ray_hodge_home_1.counts VALUES ('kept bytes', 191);
INSERT INTO ray_hodge_home_1.counts VALUES ('trip', 1);
INSERT INTO ray_hodge_home_1.entries VALUES (4, '\x81a47365656e81c093a33c75389103c4185f977d67214ad5c65f977d67214af1865f977d67214ae186', 749204171);
INSERT INTO ray_hodge_home_1.events VALUES (1, 'trip', '94eedfd4e971', '{"track": "presumed", "trip": 1, "source": "West", "target": "A", "start": "1970-01-01T00:00:01.788Z", "end": "1970-01-01T00:00:18.212Z", "class": "94eedfd4e971", "label": "north of hole", "winding": {"hole": -1}, "h": {"hole": -0.50000014831}, "uncertain": [], "duration": 16.424, "length": 367.237401, "longest_gap": 10.0}', '\x334c8bbf1ae24140334c8bbf1ae231400000000000006940000000000000594000000000000069400000000000005940000000000000694000000000000059407a960ea8bcc37640344c8bbf1ae23140', '', 1, 0, 'presumed', 'West', 'A', 18.212, 0, 3628046642, 1798179304.5724936);
INSERT INTO ray_hodge_home_1.holder VALUES (0, '', 0);
INSERT INTO ray_hodge_home_1.layouts VALUES (3023328829, '[["newest", "<f8", [], false], ["watermark", "<f8", [], false], ["leapt_from", "<f8", [], false], ["leapt_to", "<f8", [], false], ["settled_serial", "<i8", [], false], ["adoption", "<i8", [], false], ["summed_count", "<i8", [], false], ["time", "<f8", [], false], ["last_position", "<f8", [3], false], ["kept_time", "<f8", [], false], ["kept_position", "<f8", [3], false], ["dropped_run", "<i8", [], false], ["is_trusted", "|b1", [], false], ["source", "<i8", [], false], ["departure_segment", "<i8", [], false], ["departure_share", "<f8", [], false], ["is_resumed", "|b1", [], false], ["gate", "<i8", [], false], ["arrival_segment", "<i8", [], false], ["arrival_share", "<f8", [], false], ["since", "<f8", [], false], ["is_presumed", "|b1", [], false], ["read_segments", "<i8", [], false], ["tail", "<f8", [5], true], ["presumed_end", "<f8", [], false], ["start", "<f8", [], false], ["length", "<f8", [], false], ["longest_gap", "<f8", [], false], ["ring", "<i8", [], false], ["arc_length", "<f8", [], false], ["values", "<f8", [1], false], ["tally_columns", "<i8", [], true], ["tally_amounts", "<f8", [], true], ["letters", "<i8", [], true], ["sketch", "<f8", [2], true], ["misses", "<i8", [], false], ["trips", "<i8", [], false]]');
INSERT INTO ray_hodge_home_1.layouts VALUES (3724418004, '[["time", "<f8", [], false], ["last_position", "<f8", [3], false], ["kept_time", "<f8", [], false], ["kept_position", "<f8", [3], false], ["dropped_run", "<i8", [], false], ["is_trusted", "|b1", [], false], ["source", "<i8", [], false], ["departure_segment", "<i8", [], false], ["departure_share", "<f8", [], false], ["is_resumed", "|b1", [], false], ["gate", "<i8", [], false], ["arrival_segment", "<i8", [], false], ["arrival_share", "<f8", [], false], ["since", "<f8", [], false], ["is_presumed", "|b1", [], false], ["read_segments", "<i8", [], false], ["tail", "<f8", [5], true], ["presumed_end", "<f8", [], false], ["start", "<f8", [], false], ["length", "<f8", [], false], ["longest_gap", "<f8", [], false], ["ring", "<i8", [], false], ["arc_length", "<f8", [], false], ["values", "<f8", [1], false], ["tally_columns", "<i8", [], true], ["tally_amounts", "<f8", [], true], ["letters", "<i8", [], true], ["sketch", "<f8", [2], true], ["misses", "<i8", [], false]]');
INSERT INTO ray_hodge_home_1.movers VALUES ('presumed', 3023328829, 592163074, '\x000000000000344000000000000034400000000000000000000000000000f0ff00000000000000000000000000000000030000000000000000000000000034400000000000007940000000000000000000000000000000000000000000003440000000000000794000000000000000000000000000000000000000000000000001000000000000000000000000000000000000000000000000010100000000000000000000000000000022d339ae0147ea3f00000000000034400101000000000000000100000000000000fa1172863036324052e0de98f79cfc3f33417965ccf366400000000000002440ffffffffffffffff000000000000000022e7f49ed504c6bf00000000000000000000000000000000000000000000000005000000000000000000000000000000010000000000000000000000000069400000000000005940000000000000000000000000000024400000000000002440334c8bbf1ae24140334c8bbf1ae2314000000000000069400000000000005940000000000000694000000000000059400000000000006940000000000000594000000000000069400000000000005940');
INSERT INTO ray_hodge_home_1.segments VALUES (31, 0, 1798179304.5347772, 191, 3495977462, '\x84a6747261636b7391a870726573756d6564a5747261636b81c093a33c69389103c418000000000000000000000000000000000000000000000000a574696d657381c093a33c66389103c418000000000000000000000000000024400000000000003440a6706c6163657381c093a33c6638920303c448000000000000000000000000000000000000000000000000000000000000694000000000000059400000000000000000000000000000794000000000000000000000000000000000');
SELECT pg_catalog.setval('ray_hodge_home_0.entries_number_seq', 54, true);
SELECT pg_catalog.setval('ray_hodge_home_0.events_number_seq', 1, false);
SELECT pg_catalog.setval('ray_hodge_home_0.late_number_seq', 1, false);
SELECT pg_catalog.setval('ray_hodge_home_1.entries_number_seq', 4, true);
SELECT pg_catalog.setval('ray_hodge_home_1.events_number_seq', 1, true);
SELECT pg_catalog.setval('ray_hodge_home_1.late_number_seq', 1, false);
ALTER TABLE ONLY ray_hodge_home_0.checkpoints
    ADD CONSTRAINT checkpoints_pkey PRIMARY KEY (track, "time");
ALTER TABLE ONLY ray_hodge_home_0.classes
    ADD CONSTRAINT classes_pkey PRIMARY KEY (class);
ALTER TABLE ONLY ray_hodge_home_0.counts
    ADD CONSTRAINT counts_pkey PRIMARY KEY (name);
ALTER TABLE ONLY ray_hodge_home_0.entries
    ADD CONSTRAINT entries_pkey PRIMARY KEY (number);
ALTER TABLE ONLY ray_hodge_home_0.events
    ADD CONSTRAINT events_pkey PRIMARY KEY (number);
ALTER TABLE ONLY ray_hodge_home_0.late
    ADD CONSTRAINT late_pkey PRIMARY KEY (number);
ALTER TABLE ONLY ray_hodge_home_0.late
    ADD CONSTRAINT late_track_time_key UNIQUE (track, "time");
ALTER TABLE ONLY ray_hodge_home_0.layouts
    ADD CONSTRAINT layouts_pkey PRIMARY KEY (number);
ALTER TABLE ONLY ray_hodge_home_0.movers
    ADD CONSTRAINT movers_pkey PRIMARY KEY (track);
ALTER TABLE ONLY ray_hodge_home_0.retired
    ADD CONSTRAINT retired_pkey PRIMARY KEY (track);
ALTER TABLE ONLY ray_hodge_home_0.segments
    ADD CONSTRAINT segments_pkey PRIMARY KEY (part, number);
ALTER TABLE ONLY ray_hodge_home_1.checkpoints
    ADD CONSTRAINT checkpoints_pkey PRIMARY KEY (track, "time");
ALTER TABLE ONLY ray_hodge_home_1.classes
    ADD CONSTRAINT classes_pkey PRIMARY KEY (class);
ALTER TABLE ONLY ray_hodge_home_1.counts
    ADD CONSTRAINT counts_pkey PRIMARY KEY (name);
ALTER TABLE ONLY ray_hodge_home_1.entries
    ADD CONSTRAINT entries_pkey PRIMARY KEY (number);
ALTER TABLE ONLY ray_hodge_home_1.events
    ADD CONSTRAINT events_pkey PRIMARY KEY (number);
ALTER TABLE ONLY ray_hodge_home_1.late
    ADD CONSTRAINT late_pkey PRIMARY KEY (number);
ALTER TABLE ONLY ray_hodge_home_1.late
    ADD CONSTRAINT late_track_time_key UNIQUE (track, "time");
ALTER TABLE ONLY ray_hodge_home_1.layouts
    ADD CONSTRAINT layouts_pkey PRIMARY KEY (number);
ALTER TABLE ONLY ray_hodge_home_1.movers
    ADD CONSTRAINT movers_pkey PRIMARY KEY (track);
ALTER TABLE ONLY ray_hodge_home_1.retired
    ADD CONSTRAINT retired_pkey PRIMARY KEY (track);
ALTER TABLE ONLY ray_hodge_home_1.segments
    ADD CONSTRAINT segments_pkey PRIMARY KEY (part, number);
CREATE INDEX checkpoints_by_age ON ray_hodge_home_0.checkpoints USING btree (stored);
CREATE INDEX classes_by_count ON ray_hodge_home_0.classes USING btree (count);
CREATE INDEX events_by_class ON ray_hodge_home_0.events USING btree (class);
CREATE INDEX events_by_track ON ray_hodge_home_0.events USING btree (track, number);
CREATE INDEX events_in_brief ON ray_hodge_home_0.events USING btree (number, "time", source, target, kind, stands);
CREATE INDEX late_by_age ON ray_hodge_home_0.late USING btree (stored);
CREATE INDEX retired_by_age ON ray_hodge_home_0.retired USING btree (stored);
CREATE INDEX segments_by_age ON ray_hodge_home_0.segments USING btree (number, stored, size);
CREATE INDEX checkpoints_by_age ON ray_hodge_home_1.checkpoints USING btree (stored);
CREATE INDEX classes_by_count ON ray_hodge_home_1.classes USING btree (count);
CREATE INDEX events_by_class ON ray_hodge_home_1.events USING btree (class);
CREATE INDEX events_by_track ON ray_hodge_home_1.events USING btree (track, number);
CREATE INDEX events_in_brief ON ray_hodge_home_1.events USING btree (number, "time", source, target, kind, stands);
CREATE INDEX late_by_age ON ray_hodge_home_1.late USING btree (stored);
CREATE INDEX retired_by_age ON ray_hodge_home_1.retired USING btree (stored);
CREATE INDEX segments_by_age ON ray_hodge_home_1.segments USING btree (number, stored, size);
