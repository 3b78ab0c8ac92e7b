-- written at 1797849114
SELECT pg_catalog.set_config('search_path', '', false);
CREATE TABLE public.actions (
    id bigint NOT NULL,
    at double precision NOT NULL,
    actor text NOT NULL,
    action text NOT NULL,
    target text NOT NULL
);
CREATE SEQUENCE public.actions_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.actions_id_seq OWNED BY public.actions.id;
CREATE TABLE public.dialogues (
    person text NOT NULL,
    sub_number text NOT NULL,
    partner text NOT NULL,
    message_reference text NOT NULL,
    at double precision NOT NULL,
    answered_at double precision
);
CREATE TABLE public.events (
    id bigint NOT NULL,
    uid text NOT NULL,
    kind text NOT NULL,
    source text NOT NULL,
    number text NOT NULL,
    payload text NOT NULL,
    original_key text,
    received_at double precision NOT NULL,
    repeat_key text,
    unmatched_key text,
    message_reference text,
    partner text,
    forwarding text,
    push_at double precision,
    pending_since double precision,
    pushes integer DEFAULT 0 NOT NULL,
    pushed_at double precision,
    push_error text,
    dead_at double precision,
    CONSTRAINT dead_is_dated CHECK (((COALESCE(forwarding, ''::text) = 'dead'::text) = (dead_at IS NOT NULL))),
    CONSTRAINT pending_is_due CHECK (((COALESCE(forwarding, ''::text) = 'pending'::text) = (push_at IS NOT NULL)))
);
CREATE SEQUENCE public.events_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.events_id_seq OWNED BY public.events.id;
CREATE TABLE public.history (
    id bigint NOT NULL,
    message_id bigint NOT NULL,
    at double precision NOT NULL,
    what text NOT NULL,
    detail text,
    routes text
);
CREATE SEQUENCE public.history_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.history_id_seq OWNED BY public.history.id;
CREATE TABLE public.idempotency (
    partner text NOT NULL,
    key text NOT NULL,
    digest text NOT NULL,
    verdicts text NOT NULL,
    created_at double precision NOT NULL
);
CREATE TABLE public.lists (
    id bigint NOT NULL,
    fingerprint text NOT NULL,
    run integer NOT NULL,
    name text NOT NULL,
    total integer NOT NULL,
    enqueued integer NOT NULL,
    since_id bigint NOT NULL,
    ended text,
    created_at double precision NOT NULL
);
CREATE SEQUENCE public.lists_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.lists_id_seq OWNED BY public.lists.id;
CREATE TABLE public.marks (
    name text NOT NULL
);
CREATE TABLE public.messages (
    id bigint NOT NULL,
    reference text NOT NULL,
    partner text NOT NULL,
    receiver text NOT NULL,
    payload text NOT NULL,
    status text NOT NULL,
    receipt boolean NOT NULL,
    created_at double precision NOT NULL,
    updated_at double precision NOT NULL,
    due_at double precision NOT NULL,
    send_at double precision,
    check_at double precision,
    expires_at double precision,
    claim text,
    attempts integer DEFAULT 0 NOT NULL,
    resends integer DEFAULT 0 NOT NULL,
    transport text,
    detail text,
    gateway_reference text,
    gateway_key text,
    list_id bigint,
    list_key text,
    CONSTRAINT known_status CHECK ((status = ANY (ARRAY['queued'::text, 'sending'::text, 'accepted'::text, 'rejected'::text, 'unknown'::text, 'delivered'::text, 'failed'::text, 'expired'::text, 'cancelled'::text, 'suppressed'::text, 'no_report'::text]))),
    CONSTRAINT queued_is_due CHECK (((status = 'queued'::text) = (send_at IS NOT NULL)))
);
CREATE SEQUENCE public.messages_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.messages_id_seq OWNED BY public.messages.id;
CREATE TABLE public.opt_outs (
    partner text NOT NULL,
    number_digest text NOT NULL,
    reason text NOT NULL,
    at double precision NOT NULL
);
CREATE TABLE public.originals (
    key text NOT NULL,
    body bytea NOT NULL
);
CREATE TABLE public.paces (
    name text NOT NULL,
    empty_at double precision NOT NULL
);
CREATE TABLE public.pswsoap_version (
    version_num character varying(32) NOT NULL
);
CREATE TABLE public.unreadable (
    id bigint NOT NULL,
    digest text NOT NULL,
    received_at double precision NOT NULL,
    content_type text NOT NULL,
    reason text NOT NULL,
    size integer NOT NULL,
    body bytea NOT NULL
);
CREATE SEQUENCE public.unreadable_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.unreadable_id_seq OWNED BY public.unreadable.id;
ALTER TABLE ONLY public.actions ALTER COLUMN id SET DEFAULT nextval('public.actions_id_seq'::regclass);
ALTER TABLE ONLY public.events ALTER COLUMN id SET DEFAULT nextval('public.events_id_seq'::regclass);
ALTER TABLE ONLY public.history ALTER COLUMN id SET DEFAULT nextval('public.history_id_seq'::regclass);
ALTER TABLE ONLY public.lists ALTER COLUMN id SET DEFAULT nextval('public.lists_id_seq'::regclass);
ALTER TABLE ONLY public.messages ALTER COLUMN id SET DEFAULT nextval('public.messages_id_seq'::regclass);
ALTER TABLE ONLY public.unreadable ALTER COLUMN id SET DEFAULT nextval('public.unreadable_id_seq'::regclass);
INSERT INTO public.actions VALUES (1, 1797849045.1827562, 'root (command)', 'cancel', '01a29827-5217-7187-825c-6d5b2f7c2502');
INSERT INTO public.events VALUES (1, '01a29827-1c73-741a-8a3c-e70280150dd3', 'report', 'soap', '4790000001', '{"receiver":"4790000001","reference":"e2646f7a-dc19-4ae2-bda5-b4b66e28adc4","state":"DELIVRD","delivery_time":"2026.12.21 11:30:29","kind":"report"}', NULL, 1797849029.7255952, 'cef03f37538df6192bd8768b9a762659d04a5c1e', NULL, '01a29827-1b2f-7a41-8d84-a75bcfbd9b7b', 'erp', 'forwarded', NULL, 1797849029.7255952, 1, 1797849029.7747345, NULL, NULL);
INSERT INTO public.events VALUES (2, '01a29827-27b9-714e-8aba-64d180a4909e', 'report', 'soap', '4790000001', '{"receiver":"4790000001","reference":"34dcade3-499a-4a6f-96f1-32d01ee46c28","state":"DELIVRD","delivery_time":"2026.12.21 11:30:32","kind":"report"}', NULL, 1797849032.6303241, '0f644219fa8a42f5868766b9ab01f3b1acecc5e2', NULL, '01a29827-2786-715c-8e24-d766a3a6440e', 'erp', 'forwarded', NULL, 1797849032.6292207, 1, 1797849032.7438557, NULL, NULL);
INSERT INTO public.events VALUES (3, '01a29827-27f9-7429-8af0-80401fa49740', 'report', 'soap', '4790000011', '{"receiver":"4790000011","reference":"4be4217f-0317-4d20-abab-716dccc44274","state":"UNDELIV","delivery_time":"2026.12.21 11:30:32","kind":"report"}', NULL, 1797849032.6951723, '4bc4bef32d9edb900cba55d967b73144378ed449', NULL, '01a29827-2799-7ec3-8299-95b2db8cceb0', 'erp', 'forwarded', NULL, 1797849032.6861706, 1, 1797849032.7438557, NULL, NULL);
INSERT INTO public.events VALUES (4, '01a29827-328b-72e2-8543-b7186d7a9bc9', 'report', 'relay', '4790000012', '{"receiver":"4790000012","reference":"01a29827-325f-7aa4-84b6-7ad0986173c1","state":"REJECTD","kind":"report"}', NULL, 1797849035.3889627, NULL, NULL, '01a29827-325f-7aa4-84b6-7ad0986173c1', 'erp', 'forwarded', NULL, 1797849035.3889627, 1, 1797849035.535979, NULL, NULL);
INSERT INTO public.events VALUES (5, '01a29827-473f-7e1f-8b47-42efd8fb6d5e', 'report', 'relay', '4790000010', '{"receiver":"4790000010","reference":"01a29827-4716-73a8-8c2b-b0d84821a1ed","state":"UNKNOWN","kind":"report"}', NULL, 1797849040.6883597, NULL, NULL, '01a29827-4716-73a8-8c2b-b0d84821a1ed', 'erp', 'forwarded', NULL, 1797849040.6883597, 1, 1797849040.8407438, NULL, NULL);
INSERT INTO public.events VALUES (6, '01a29827-58cf-7ae1-8247-48231c0c423c', 'report', 'relay', '4790000001', '{"receiver":"4790000001","reference":"01a29827-5217-7187-825c-6d5b2f7c2502","state":"DELETED","kind":"report"}', NULL, 1797849045.1827562, NULL, NULL, '01a29827-5217-7187-825c-6d5b2f7c2502', 'erp', 'forwarded', NULL, 1797849045.1827562, 1, 1797849045.4167845, NULL, NULL);
INSERT INTO public.events VALUES (7, '01a29827-5ba1-7a0c-8b6e-4b9e33f6c9c3', 'sms', 'form', '4790000013', '{"receiver":"26112","sender":"4790000013","metadata":{},"text":"STOP","kind":"sms"}', NULL, 1797849045.9215083, NULL, NULL, NULL, 'erp', 'forwarded', NULL, 1797849045.9215083, 1, 1797849045.9549873, NULL, NULL);
INSERT INTO public.events VALUES (8, '01a29827-5bca-7d49-8dd7-cb3d434a37a1', 'report', 'relay', '4790000013', '{"receiver":"4790000013","reference":"01a29827-5bb4-707b-8b96-ee778023eaa6","state":"BARRED","kind":"report"}', NULL, 1797849045.9477804, NULL, NULL, '01a29827-5bb4-707b-8b96-ee778023eaa6', 'erp', 'forwarded', NULL, 1797849045.9477804, 1, 1797849046.1764858, NULL, NULL);
INSERT INTO public.events VALUES (9, '01a29827-6110-74f9-82ae-bbe88278eea5', 'sms', 'form', '4790000001', '{"receiver":"26113","sender":"4790000001","metadata":{},"text":"dead letter","kind":"sms"}', NULL, 1797849047.3126643, NULL, NULL, NULL, 'crm', 'dead', NULL, 1797849047.3126643, 1, 1797849047.3259704, 'HTTP 503', 1797849047.3259704);
INSERT INTO public.events VALUES (10, '01a29827-6122-79cf-8a25-5183ab95a331', 'report', 'soap', '4790000099', '{"receiver":"4790000099","reference":"nobodys","state":"DELIVRD","kind":"report"}', NULL, 1797849047.3249333, 'ad3636b5f80c8092d6673b24f33045741be90329', 'nobodys', NULL, NULL, NULL, NULL, NULL, 0, NULL, NULL, NULL);
INSERT INTO public.events VALUES (11, '01a29828-4c4a-7205-8540-dd4770a2eca4', 'report', 'relay', '4790000001', '{"receiver":"4790000001","reference":"01a29827-6125-7317-8855-8ea9c4317dd6","state":"EXPIRED","kind":"report"}', NULL, 1797849107.5192773, NULL, NULL, '01a29827-6125-7317-8855-8ea9c4317dd6', 'erp', 'forwarded', NULL, 1797849107.5192773, 1, 1797849107.5684717, NULL, NULL);
INSERT INTO public.events VALUES (12, '01a29828-5cc2-7b30-897d-2cb72a50aa31', 'sms', 'form', '4790000001', '{"receiver":"26112","sender":"4790000001","metadata":{},"text":"pending 1","kind":"sms"}', NULL, 1797849111.7463727, NULL, NULL, NULL, 'erp', 'pending', 1797849711.750014, 1797849111.7463727, 0, NULL, NULL, NULL);
INSERT INTO public.events VALUES (13, '01a29828-5ccb-76ce-85fe-83d53fa92267', 'sms', 'form', '4790000002', '{"receiver":"26112","sender":"4790000002","metadata":{},"text":"pending 2","kind":"sms"}', NULL, 1797849111.7555315, NULL, NULL, NULL, 'erp', 'pending', 1797849111.7555315, 1797849111.7555315, 0, NULL, NULL, NULL);
INSERT INTO public.history VALUES (1, 1, 1797849023.0904005, 'accepted', '', '[{"transport":"xml","url":"http://127.0.0.1:44321/sms","outcome":"accepted","detail":""}]');
INSERT INTO public.history VALUES (2, 1, 1797849023.4973645, 'no_report', NULL, NULL);
INSERT INTO public.history VALUES (3, 2, 1797849029.4775383, 'accepted', '', '[{"transport":"xml","url":"http://127.0.0.1:44321/sms","outcome":"accepted","detail":""}]');
INSERT INTO public.history VALUES (4, 3, 1797849032.6292207, 'accepted', '', '[{"transport":"xml","url":"http://127.0.0.1:44321/sms","outcome":"accepted","detail":""}]');
INSERT INTO public.history VALUES (5, 4, 1797849032.6861706, 'accepted', '', '[{"transport":"xml","url":"http://127.0.0.1:44321/sms","outcome":"accepted","detail":""}]');
INSERT INTO public.history VALUES (6, 5, 1797849035.3889627, 'rejected', 'Rejected.', '[{"transport":"xml","url":"http://127.0.0.1:44321/sms","outcome":"rejected","detail":"Rejected."}]');
INSERT INTO public.history VALUES (7, 6, 1797849037.9259326, 'accepted', '', '[{"transport":"xml","url":"http://127.0.0.1:44321/sms","outcome":"accepted","detail":""}]');
INSERT INTO public.history VALUES (8, 7, 1797849040.6883597, 'unknown', 'HTTP 504', '[{"transport":"xml","url":"http://127.0.0.1:44321/sms","outcome":"unknown","detail":"HTTP 504"}]');
INSERT INTO public.history VALUES (9, 8, 1797849045.1827562, 'cancelled', 'cancel by root (command)', NULL);
INSERT INTO public.history VALUES (10, 9, 1797849045.9477804, 'suppressed', 'the receiver has opted out', NULL);
INSERT INTO public.history VALUES (11, 10, 1797849047.3402658, 'not_sent', 'no connection: Connection refused', '[{"transport":"xml","url":"http://127.0.0.1:44321/sms","outcome":"not_sent","detail":"no connection: Connection refused"}]');
INSERT INTO public.history VALUES (12, 10, 1797849048.3524597, 'not_sent', 'no connection: Connection refused', '[{"transport":"xml","url":"http://127.0.0.1:44321/sms","outcome":"not_sent","detail":"no connection: Connection refused"}]');
INSERT INTO public.history VALUES (13, 10, 1797849050.3604193, 'not_sent', 'no connection: Connection refused', '[{"transport":"xml","url":"http://127.0.0.1:44321/sms","outcome":"not_sent","detail":"no connection: Connection refused"}]');
INSERT INTO public.history VALUES (14, 10, 1797849054.3757482, 'not_sent', 'no connection: Connection refused', '[{"transport":"xml","url":"http://127.0.0.1:44321/sms","outcome":"not_sent","detail":"no connection: Connection refused"}]');
INSERT INTO public.history VALUES (15, 10, 1797849059.3870354, 'not_sent', 'no connection: Connection refused', '[{"transport":"xml","url":"http://127.0.0.1:44321/sms","outcome":"not_sent","detail":"no connection: Connection refused"}]');
INSERT INTO public.history VALUES (16, 10, 1797849067.5603995, 'not_sent', 'no connection: Connection refused', '[{"transport":"xml","url":"http://127.0.0.1:44321/sms","outcome":"not_sent","detail":"no connection: Connection refused"}]');
INSERT INTO public.history VALUES (17, 10, 1797849083.7223895, 'not_sent', 'no connection: Connection refused', '[{"transport":"xml","url":"http://127.0.0.1:44321/sms","outcome":"not_sent","detail":"no connection: Connection refused"}]');
INSERT INTO public.history VALUES (18, 10, 1797849107.5192773, 'expired', 'its time to live ended in the queue', NULL);
INSERT INTO public.history VALUES (19, 19, 1797849113.1276007, 'not_sent', 'no connection: Connection refused', '[{"transport":"xml","url":"http://127.0.0.1:44321/sms","outcome":"not_sent","detail":"no connection: Connection refused"}]');
INSERT INTO public.history VALUES (20, 20, 1797849113.1276007, 'not_sent', 'no connection: Connection refused', '[{"transport":"xml","url":"http://127.0.0.1:44321/sms","outcome":"not_sent","detail":"no connection: Connection refused"}]');
INSERT INTO public.idempotency VALUES ('erp', 'order-1', 'ce400e567533f60a1e467da6d3f5b8e5eb9ae96ad5d5fc0412cc65733b461172', '[["accepted","01a29827-2786-715c-8e24-d766a3a6440e",""]]', 1797849032.5744727);
INSERT INTO public.lists VALUES (1, '0367c9d804a20ee786a448c6ab37294f5428ae85', 1, '/tmp/tmpv3_hcy0v/list.csv', 2, 2, 0, NULL, 1797849113.0539863);
INSERT INTO public.messages VALUES (1, '01a29827-0233-7c49-83b6-37f578fa9008', 'erp', '4790000010', '{"to":"4790000010","text":"no_report","kind":"sms"}', 'no_report', true, 1797849023.019828, 1797849023.4973645, 1797849023.019828, NULL, NULL, NULL, NULL, 1, 0, 'xml', NULL, 'e9339ef9-ba0a-40b4-aed5-ff1f88ffcd59', 'e9339ef9-ba0a-40b4-aed5-ff1f88ffcd59', NULL, NULL);
INSERT INTO public.messages VALUES (2, '01a29827-1b2f-7a41-8d84-a75bcfbd9b7b', 'erp', '4790000001', '{"to":"4790000001","text":"delivered","kind":"sms"}', 'delivered', true, 1797849029.4135585, 1797849029.7255952, 1797849029.4135585, NULL, NULL, NULL, NULL, 1, 0, 'xml', 'DELIVRD', 'e2646f7a-dc19-4ae2-bda5-b4b66e28adc4', 'e2646f7a-dc19-4ae2-bda5-b4b66e28adc4', NULL, NULL);
INSERT INTO public.messages VALUES (3, '01a29827-2786-715c-8e24-d766a3a6440e', 'erp', '4790000001', '{"to":"4790000001","text":"Blåbær 😀","kind":"sms"}', 'delivered', true, 1797849032.5744727, 1797849032.6292207, 1797849032.5744727, NULL, NULL, NULL, NULL, 1, 0, 'xml', 'DELIVRD', '34dcade3-499a-4a6f-96f1-32d01ee46c28', '34dcade3-499a-4a6f-96f1-32d01ee46c28', NULL, NULL);
INSERT INTO public.messages VALUES (4, '01a29827-2799-7ec3-8299-95b2db8cceb0', 'erp', '4790000011', '{"to":"4790000011","text":"failed","kind":"sms"}', 'failed', true, 1797849032.6014798, 1797849032.6861706, 1797849032.6014798, NULL, NULL, NULL, NULL, 1, 0, 'xml', 'UNDELIV', '4be4217f-0317-4d20-abab-716dccc44274', '4be4217f-0317-4d20-abab-716dccc44274', NULL, NULL);
INSERT INTO public.messages VALUES (5, '01a29827-325f-7aa4-84b6-7ad0986173c1', 'erp', '4790000012', '{"to":"4790000012","text":"rejected","kind":"sms"}', 'rejected', true, 1797849035.3526537, 1797849035.3889627, 1797849035.3526537, NULL, NULL, NULL, NULL, 1, 0, 'xml', 'Rejected.', NULL, NULL, NULL, NULL);
INSERT INTO public.messages VALUES (6, '01a29827-3c4c-72eb-8012-d0315cdb145c', 'erp', '4790000010', '{"to":"4790000010","text":"accepted","kind":"sms"}', 'accepted', true, 1797849037.900848, 1797849037.9259326, 1797849037.900848, NULL, 1798108237.9259326, NULL, NULL, 1, 0, 'xml', NULL, '919a1747-e07b-49e1-8535-5a1f8287a71f', '919a1747-e07b-49e1-8535-5a1f8287a71f', NULL, NULL);
INSERT INTO public.messages VALUES (7, '01a29827-4716-73a8-8c2b-b0d84821a1ed', 'erp', '4790000010', '{"to":"4790000010","text":"unknown","kind":"sms"}', 'unknown', true, 1797849040.6612537, 1797849040.6883597, 1797849040.6612537, NULL, NULL, NULL, NULL, 1, 0, 'xml', 'HTTP 504', NULL, NULL, NULL, NULL);
INSERT INTO public.messages VALUES (8, '01a29827-5217-7187-825c-6d5b2f7c2502', 'erp', '4790000001', '{"to":"4790000001","deliver_at":"2026-12-22T11:30:00+01:00","text":"cancelled","kind":"sms"}', 'cancelled', true, 1797849043.47975, 1797849045.1827562, 1797935400, NULL, NULL, NULL, NULL, 0, 0, NULL, 'cancel by root (command)', NULL, NULL, NULL, NULL);
INSERT INTO public.messages VALUES (9, '01a29827-5bb4-707b-8b96-ee778023eaa6', 'erp', '4790000013', '{"to":"4790000013","text":"suppressed","kind":"sms"}', 'suppressed', true, 1797849045.9391656, 1797849045.9477804, 1797849045.9391656, NULL, NULL, NULL, NULL, 0, 0, NULL, 'the receiver has opted out', NULL, NULL, NULL, NULL);
INSERT INTO public.messages VALUES (10, '01a29827-6125-7317-8855-8ea9c4317dd6', 'erp', '4790000001', '{"to":"4790000001","ttl":1,"text":"expired","kind":"sms"}', 'expired', true, 1797849047.3338435, 1797849107.5192773, 1797849047.3338435, NULL, NULL, 1797849107.3338435, NULL, 7, 0, 'xml', 'its time to live ended in the queue', NULL, NULL, NULL, NULL);
INSERT INTO public.messages VALUES (11, '01a29828-5187-77d5-8ed8-9d4e59bfcbef', 'erp', '4790000010', '{"to":"4790000010","text":"sending","kind":"sms"}', 'sending', true, 1797849108.8699777, 1797849108.8732464, 1797849108.8699777, NULL, 1797849708.8732464, NULL, '0df4648cd8c0845a', 1, 0, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO public.messages VALUES (12, '01a29828-56d3-7e30-8195-712c20f81bb7', 'erp', '4790000001', '{"to":"4790000001","text":"1/3","kind":"sms"}', 'queued', true, 1797849110.2273655, 1797849110.2273655, 1797849110.2273655, 1797849110.2273655, NULL, NULL, NULL, 0, 0, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO public.messages VALUES (13, '01a29828-56d3-7bea-81f7-115b8367c9a8', 'erp', '4790000001', '{"to":"4790000001","text":"2/3","kind":"sms"}', 'queued', true, 1797849110.2273655, 1797849110.2273655, 1797849110.2273655, 1797849110.2273655, NULL, NULL, NULL, 0, 0, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO public.messages VALUES (14, '01a29828-56d4-7850-86a9-8c4faddda78f', 'erp', '4790000001', '{"to":"4790000001","text":"3/3","kind":"sms"}', 'queued', true, 1797849110.2273655, 1797849110.2273655, 1797849110.2273655, 1797849110.2273655, NULL, NULL, NULL, 0, 0, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO public.messages VALUES (15, '01a29828-56dd-709e-8a05-c313869c03e3', 'erp', '4790000002', '{"to":"4790000002","ttl":5,"text":"short-lived","kind":"sms"}', 'queued', true, 1797849110.237289, 1797849110.237289, 1797849110.237289, 1797849110.237289, 1797849410.237289, 1797849410.237289, NULL, 0, 0, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO public.messages VALUES (16, '01a29828-56e3-7ea4-887c-ce009460240b', 'erp', '4790000002', '{"to":"4790000002","ttl":1440,"text":"long-lived","kind":"sms"}', 'queued', true, 1797849110.2430527, 1797849110.2430527, 1797849110.2430527, 1797849110.2430527, 1797935510.2430527, 1797935510.2430527, NULL, 0, 0, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO public.messages VALUES (17, '01a29828-56e8-7487-880e-ef3fe3a9ee24', 'erp', '4790000002', '{"to":"4790000002","deliver_at":"2026-12-21T12:01:00+01:00","text":"soon","kind":"sms"}', 'queued', true, 1797849110.2489085, 1797849110.2489085, 1797850860, 1797850860, NULL, NULL, NULL, 0, 0, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO public.messages VALUES (18, '01a29828-56ee-71eb-8f55-34ee7de9f83a', 'erp', '4790000002', '{"to":"4790000002","deliver_at":"2026-12-28T11:31:00+01:00","text":"next week","kind":"sms"}', 'queued', true, 1797849110.2542574, 1797849110.2542574, 1798453860, 1798453860, NULL, NULL, NULL, 0, 0, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO public.messages VALUES (19, '01a29828-6213-77d5-8420-1adf609bb2c5', 'bulk', '4790000021', '{"to":"4790000021","text":"list 1","kind":"sms"}', 'queued', true, 1797849113.1019595, 1797849113.1276007, 1797849113.1019595, 1797849113.6276007, NULL, NULL, NULL, 1, 0, 'xml', 'no connection: Connection refused', NULL, NULL, 1, '17b66a6e0291d5bd28081c8ee8fc7d3e724966a9');
INSERT INTO public.messages VALUES (20, '01a29828-6213-7d54-8014-c109ee091eb6', 'bulk', '4790000022', '{"to":"4790000022","text":"list 2","kind":"sms"}', 'queued', true, 1797849113.1019595, 1797849113.1276007, 1797849113.1019595, 1797849113.6276007, NULL, NULL, NULL, 1, 0, 'xml', 'no connection: Connection refused', NULL, NULL, 1, '7fa5d037b891442f5b1d798ac49a3ada5538986a');
INSERT INTO public.opt_outs VALUES ('erp', 'b078894dbbf0de12e394f75d1fe0c6193de1fccb', 'STOP', 1797849045.9215083);
INSERT INTO public.pswsoap_version VALUES ('0001');
INSERT INTO public.unreadable VALUES (1, 'e8ad2d3bb8b3930eeeae0dee0150c0fe563d7d7a5fd37738c0e1dc5d0f4a9e13', 1797849047.317133, '', 'the XML is not well-formed at line 1, column 14: tag not finished', 13, '\x3c4d53474c53543e3c4d53473e');
SELECT pg_catalog.setval('public.actions_id_seq', 1, true);
SELECT pg_catalog.setval('public.events_id_seq', 13, true);
SELECT pg_catalog.setval('public.history_id_seq', 20, true);
SELECT pg_catalog.setval('public.lists_id_seq', 1, true);
SELECT pg_catalog.setval('public.messages_id_seq', 20, true);
SELECT pg_catalog.setval('public.unreadable_id_seq', 1, true);
ALTER TABLE ONLY public.actions
    ADD CONSTRAINT actions_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.dialogues
    ADD CONSTRAINT dialogues_pkey PRIMARY KEY (person, sub_number);
ALTER TABLE ONLY public.events
    ADD CONSTRAINT events_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.history
    ADD CONSTRAINT history_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.idempotency
    ADD CONSTRAINT idempotency_pkey PRIMARY KEY (partner, key);
ALTER TABLE ONLY public.lists
    ADD CONSTRAINT lists_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.marks
    ADD CONSTRAINT marks_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.messages
    ADD CONSTRAINT messages_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.opt_outs
    ADD CONSTRAINT opt_outs_pkey PRIMARY KEY (partner, number_digest);
ALTER TABLE ONLY public.originals
    ADD CONSTRAINT originals_pkey PRIMARY KEY (key);
ALTER TABLE ONLY public.paces
    ADD CONSTRAINT paces_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.pswsoap_version
    ADD CONSTRAINT pswsoap_version_pkc PRIMARY KEY (version_num);
ALTER TABLE ONLY public.unreadable
    ADD CONSTRAINT unreadable_digest_key UNIQUE (digest);
ALTER TABLE ONLY public.unreadable
    ADD CONSTRAINT unreadable_pkey PRIMARY KEY (id);
CREATE INDEX actions_by_target ON public.actions USING btree (target);
CREATE INDEX dialogues_by_time ON public.dialogues USING btree (at);
CREATE INDEX events_by_message ON public.events USING btree (message_reference) WHERE (message_reference IS NOT NULL);
CREATE INDEX events_by_number ON public.events USING btree (number);
CREATE INDEX events_by_original ON public.events USING btree (original_key) WHERE (original_key IS NOT NULL);
CREATE UNIQUE INDEX events_by_repeat_key ON public.events USING btree (repeat_key) WHERE (repeat_key IS NOT NULL);
CREATE INDEX events_by_time ON public.events USING btree (received_at);
CREATE INDEX events_dead ON public.events USING btree (partner, dead_at) WHERE (dead_at IS NOT NULL);
CREATE INDEX events_dead_by_id ON public.events USING btree (id) WHERE (dead_at IS NOT NULL);
CREATE INDEX events_incoming ON public.events USING btree (received_at, id, partner, kind) WHERE (kind <> 'report'::text);
CREATE INDEX events_to_push ON public.events USING btree (partner, push_at, id, pending_since) WHERE (push_at IS NOT NULL);
CREATE INDEX events_unmatched ON public.events USING btree (unmatched_key) WHERE (unmatched_key IS NOT NULL);
CREATE INDEX events_unmatched_by_id ON public.events USING btree (id) WHERE (unmatched_key IS NOT NULL);
CREATE INDEX history_by_message ON public.history USING btree (message_id);
CREATE INDEX idempotency_by_time ON public.idempotency USING btree (created_at);
CREATE UNIQUE INDEX lists_by_fingerprint ON public.lists USING btree (fingerprint, run);
CREATE INDEX messages_by_gateway_key ON public.messages USING btree (gateway_key) WHERE (gateway_key IS NOT NULL);
CREATE INDEX messages_by_list ON public.messages USING btree (list_id) WHERE (list_id IS NOT NULL);
CREATE UNIQUE INDEX messages_by_list_key ON public.messages USING btree (list_key, list_id) WHERE (list_key IS NOT NULL);
CREATE INDEX messages_by_partner ON public.messages USING btree (partner, created_at);
CREATE INDEX messages_by_receiver ON public.messages USING btree (receiver, created_at);
CREATE UNIQUE INDEX messages_by_reference ON public.messages USING btree (reference);
CREATE INDEX messages_by_status ON public.messages USING btree (status, created_at, id, partner);
CREATE INDEX messages_by_time ON public.messages USING btree (created_at);
CREATE INDEX messages_to_check ON public.messages USING btree (check_at) WHERE (check_at IS NOT NULL);
CREATE INDEX messages_to_send ON public.messages USING btree (partner, send_at, id, due_at) WHERE (send_at IS NOT NULL);
