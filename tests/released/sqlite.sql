-- written at 1797849109
BEGIN TRANSACTION;
CREATE TABLE actions (
	id INTEGER NOT NULL, 
	at DOUBLE NOT NULL, 
	actor TEXT NOT NULL, 
	action TEXT NOT NULL, 
	target TEXT NOT NULL, 
	PRIMARY KEY (id)
);
INSERT INTO "actions" VALUES(1,1.79784904023452067373e+09,'root (command)','cancel','01a29827-3ec1-7b81-83ac-aa957b062642');
CREATE TABLE dialogues (
	person TEXT NOT NULL, 
	sub_number TEXT NOT NULL, 
	partner TEXT NOT NULL, 
	message_reference TEXT NOT NULL, 
	at DOUBLE NOT NULL, 
	answered_at DOUBLE, 
	PRIMARY KEY (person, sub_number)
);
CREATE TABLE events (
	id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT, 
	uid TEXT NOT NULL, 
	kind TEXT NOT NULL, 
	source TEXT NOT NULL, 
	number TEXT NOT NULL, 
	payload TEXT NOT NULL, 
	original_key TEXT, 
	received_at DOUBLE NOT NULL, 
	repeat_key TEXT, 
	unmatched_key TEXT, 
	message_reference TEXT, 
	partner TEXT, 
	forwarding TEXT, 
	push_at DOUBLE, 
	pending_since DOUBLE, 
	pushes INTEGER DEFAULT '0' NOT NULL, 
	pushed_at DOUBLE, 
	push_error TEXT, 
	dead_at DOUBLE, 
	CONSTRAINT dead_is_dated CHECK ((coalesce(forwarding, '') = 'dead') = (dead_at IS NOT NULL)), 
	CONSTRAINT pending_is_due CHECK ((coalesce(forwarding, '') = 'pending') = (push_at IS NOT NULL))
);
INSERT INTO "events" VALUES(1,'01a29827-110d-71a5-8957-ea57fb8856d7','report','soap','4790000001','{"receiver":"4790000001","reference":"77def360-4160-4262-ab47-01976d623c74","state":"DELIVRD","delivery_time":"2026.12.21 11:30:26","kind":"report"}',NULL,1.79784902682098460193e+09,'29fba023e00307ad6c77167bcc792cc9ccbdf160',NULL,'01a29827-0ff9-7dbd-8268-848ef20993df','erp','forwarded',NULL,1.79784902682098460193e+09,1,1.79784902685926055911e+09,NULL,NULL);
INSERT INTO "events" VALUES(2,'01a29827-1a9f-79b9-80ec-deee320544e2','report','soap','4790000001','{"receiver":"4790000001","reference":"b419a148-32e4-499c-962f-a77169e0ce42","state":"DELIVRD","delivery_time":"2026.12.21 11:30:29","kind":"report"}',NULL,1.79784902927879929545e+09,'b21163b52f9e12cd39ddcaf0657bdeac21daeb43',NULL,'01a29827-1a70-75ee-8096-c44a7178482d','erp','forwarded',NULL,1.79784902927879929545e+09,1,1.7978490293110201359e+09,NULL,NULL);
INSERT INTO "events" VALUES(3,'01a29827-1ac3-734c-86dc-d5e88f7f9202','report','soap','4790000011','{"receiver":"4790000011","reference":"2ecd9a35-ae19-484b-9c00-19d4b2dc47c6","state":"UNDELIV","delivery_time":"2026.12.21 11:30:29","kind":"report"}',NULL,1.79784902930550074574e+09,'e581758cc02c8b87efd6d8660a1dab59fa216625',NULL,'01a29827-1a7e-77da-8ddf-0abc5c086d82','erp','forwarded',NULL,1.79784902930550074574e+09,1,1.79784902933662509919e+09,NULL,NULL);
INSERT INTO "events" VALUES(4,'01a29827-23d7-7755-8272-3f09af2658a6','report','relay','4790000012','{"receiver":"4790000012","reference":"01a29827-23b8-7258-8e0a-7f7fe1c3b401","state":"REJECTD","kind":"report"}',NULL,1.79784903162848186492e+09,NULL,NULL,'01a29827-23b8-7258-8e0a-7f7fe1c3b401','erp','forwarded',NULL,1.79784903162848186492e+09,1,1.79784903185066413881e+09,NULL,NULL);
INSERT INTO "events" VALUES(5,'01a29827-35ba-75fb-8b11-7ee1ec7877d0','report','relay','4790000010','{"receiver":"4790000010","reference":"01a29827-35a0-7c77-82f3-bfe5d5b610ec","state":"UNKNOWN","kind":"report"}',NULL,1.79784903621083807945e+09,NULL,NULL,'01a29827-35a0-7c77-82f3-bfe5d5b610ec','erp','forwarded',NULL,1.79784903621083807945e+09,1,1.79784903637677764896e+09,NULL,NULL);
INSERT INTO "events" VALUES(6,'01a29827-4572-77b9-8afb-86c40e6ce3a0','report','relay','4790000001','{"receiver":"4790000001","reference":"01a29827-3ec1-7b81-83ac-aa957b062642","state":"DELETED","kind":"report"}',NULL,1.79784904023452067373e+09,NULL,NULL,'01a29827-3ec1-7b81-83ac-aa957b062642','erp','forwarded',NULL,1.79784904023452067373e+09,1,1.79784904039982295037e+09,NULL,NULL);
INSERT INTO "events" VALUES(7,'01a29827-4836-7f01-889b-ca468e73fd69','sms','form','4790000013','{"receiver":"26112","sender":"4790000013","metadata":{},"text":"STOP","kind":"sms"}',NULL,1.797849040950665474e+09,NULL,NULL,NULL,'erp','forwarded',NULL,1.797849040950665474e+09,1,1.79784904098188185687e+09,NULL,NULL);
INSERT INTO "events" VALUES(8,'01a29827-4852-7df6-8ec6-c8319f4a6da5','report','relay','4790000013','{"receiver":"4790000013","reference":"01a29827-4844-7143-8407-7a5a12a30a54","state":"BARRED","kind":"report"}',NULL,1.79784904097452878949e+09,NULL,NULL,'01a29827-4844-7143-8407-7a5a12a30a54','erp','forwarded',NULL,1.79784904097452878949e+09,1,1.79784904115594935418e+09,NULL,NULL);
INSERT INTO "events" VALUES(9,'01a29827-5062-776a-8d57-9777d0b465a4','sms','form','4790000001','{"receiver":"26113","sender":"4790000001","metadata":{},"text":"dead letter","kind":"sms"}',NULL,1.79784904304224133495e+09,NULL,NULL,NULL,'crm','dead',NULL,1.79784904304224133495e+09,1,1.79784904307290887832e+09,'HTTP 503',1.79784904307290887832e+09);
INSERT INTO "events" VALUES(10,'01a29827-5085-7b5d-83b5-a99006777664','report','soap','4790000099','{"receiver":"4790000099","reference":"nobodys","state":"DELIVRD","kind":"report"}',NULL,1.79784904307634353639e+09,'ad3636b5f80c8092d6673b24f33045741be90329','nobodys',NULL,NULL,NULL,NULL,NULL,0,NULL,NULL,NULL);
INSERT INTO "events" VALUES(11,'01a29828-3bb3-7977-8eb7-cd6f8fa37888','report','relay','4790000001','{"receiver":"4790000001","reference":"01a29827-5090-791d-85a5-c737365e3a4d","state":"EXPIRED","kind":"report"}',NULL,1.79784910327816104891e+09,NULL,NULL,'01a29827-5090-791d-85a5-c737365e3a4d','erp','forwarded',NULL,1.79784910327816104891e+09,1,1.79784910347302174572e+09,NULL,NULL);
INSERT INTO "events" VALUES(12,'01a29828-4baa-7dfa-8990-b2e491fb01be','sms','form','4790000001','{"receiver":"26112","sender":"4790000001","metadata":{},"text":"pending 1","kind":"sms"}',NULL,1.79784910737069368365e+09,NULL,NULL,NULL,'erp','pending',1.79784910787886047364e+09,1.79784910737069368365e+09,1,1.79784910737921857829e+09,'HTTP 503',NULL);
INSERT INTO "events" VALUES(13,'01a29828-4bb6-7673-8f9e-91618fe4de1d','sms','form','4790000002','{"receiver":"26112","sender":"4790000002","metadata":{},"text":"pending 2","kind":"sms"}',NULL,1.79784910738234758381e+09,NULL,NULL,NULL,'erp','pending',1.79784910738234758381e+09,1.79784910738234758381e+09,0,NULL,NULL,NULL);
CREATE TABLE history (
	id INTEGER NOT NULL, 
	message_id INTEGER NOT NULL, 
	at DOUBLE NOT NULL, 
	what TEXT NOT NULL, 
	detail TEXT, 
	routes TEXT, 
	PRIMARY KEY (id)
);
INSERT INTO "history" VALUES(1,1,1.79784902046490430833e+09,'accepted','','[{"transport":"xml","url":"http://127.0.0.1:41547/sms","outcome":"accepted","detail":""}]');
INSERT INTO "history" VALUES(2,1,1.79784902089257884027e+09,'no_report',NULL,NULL);
INSERT INTO "history" VALUES(3,2,1.79784902659421396255e+09,'accepted','','[{"transport":"xml","url":"http://127.0.0.1:41547/sms","outcome":"accepted","detail":""}]');
INSERT INTO "history" VALUES(4,3,1.79784902926710081104e+09,'accepted','','[{"transport":"xml","url":"http://127.0.0.1:41547/sms","outcome":"accepted","detail":""}]');
INSERT INTO "history" VALUES(5,4,1.79784902929204678536e+09,'accepted','','[{"transport":"xml","url":"http://127.0.0.1:41547/sms","outcome":"accepted","detail":""}]');
INSERT INTO "history" VALUES(6,5,1.79784903162848186492e+09,'rejected','Rejected.','[{"transport":"xml","url":"http://127.0.0.1:41547/sms","outcome":"rejected","detail":"Rejected."}]');
INSERT INTO "history" VALUES(7,6,1.79784903388776206968e+09,'accepted','','[{"transport":"xml","url":"http://127.0.0.1:41547/sms","outcome":"accepted","detail":""}]');
INSERT INTO "history" VALUES(8,7,1.79784903621083807945e+09,'unknown','HTTP 504','[{"transport":"xml","url":"http://127.0.0.1:41547/sms","outcome":"unknown","detail":"HTTP 504"}]');
INSERT INTO "history" VALUES(9,8,1.79784904023452067373e+09,'cancelled','cancel by root (command)',NULL);
INSERT INTO "history" VALUES(10,9,1.79784904097452878949e+09,'suppressed','the receiver has opted out',NULL);
INSERT INTO "history" VALUES(11,10,1.79784904310642433163e+09,'not_sent','no connection: Connection refused','[{"transport":"xml","url":"http://127.0.0.1:41547/sms","outcome":"not_sent","detail":"no connection: Connection refused"}]');
INSERT INTO "history" VALUES(12,10,1.79784904410976696014e+09,'not_sent','no connection: Connection refused','[{"transport":"xml","url":"http://127.0.0.1:41547/sms","outcome":"not_sent","detail":"no connection: Connection refused"}]');
INSERT INTO "history" VALUES(13,10,1.7978490461131119728e+09,'not_sent','no connection: Connection refused','[{"transport":"xml","url":"http://127.0.0.1:41547/sms","outcome":"not_sent","detail":"no connection: Connection refused"}]');
INSERT INTO "history" VALUES(14,10,1.79784905012053155895e+09,'not_sent','no connection: Connection refused','[{"transport":"xml","url":"http://127.0.0.1:41547/sms","outcome":"not_sent","detail":"no connection: Connection refused"}]');
INSERT INTO "history" VALUES(15,10,1797849055.12388,'not_sent','no connection: Connection refused','[{"transport":"xml","url":"http://127.0.0.1:41547/sms","outcome":"not_sent","detail":"no connection: Connection refused"}]');
INSERT INTO "history" VALUES(16,10,1.7978490631729638577e+09,'not_sent','no connection: Connection refused','[{"transport":"xml","url":"http://127.0.0.1:41547/sms","outcome":"not_sent","detail":"no connection: Connection refused"}]');
INSERT INTO "history" VALUES(17,10,1.79784907931706976888e+09,'not_sent','no connection: Connection refused','[{"transport":"xml","url":"http://127.0.0.1:41547/sms","outcome":"not_sent","detail":"no connection: Connection refused"}]');
INSERT INTO "history" VALUES(18,10,1.79784910327816104891e+09,'expired','its time to live ended in the queue',NULL);
INSERT INTO "history" VALUES(19,19,1.7978491087828929424e+09,'not_sent','no connection: Connection refused','[{"transport":"xml","url":"http://127.0.0.1:41547/sms","outcome":"not_sent","detail":"no connection: Connection refused"}]');
INSERT INTO "history" VALUES(20,20,1.7978491087828929424e+09,'not_sent','no connection: Connection refused','[{"transport":"xml","url":"http://127.0.0.1:41547/sms","outcome":"not_sent","detail":"no connection: Connection refused"}]');
CREATE TABLE idempotency (
	partner TEXT NOT NULL, 
	"key" TEXT NOT NULL, 
	digest TEXT NOT NULL, 
	verdicts TEXT NOT NULL, 
	created_at DOUBLE NOT NULL, 
	PRIMARY KEY (partner, "key")
);
INSERT INTO "idempotency" VALUES('erp','order-1','ce400e567533f60a1e467da6d3f5b8e5eb9ae96ad5d5fc0412cc65733b461172','[["accepted","01a29827-1a70-75ee-8096-c44a7178482d",""]]',1.79784902923017215732e+09);
CREATE TABLE lists (
	id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT, 
	fingerprint TEXT NOT NULL, 
	run INTEGER NOT NULL, 
	name TEXT NOT NULL, 
	total INTEGER NOT NULL, 
	enqueued INTEGER NOT NULL, 
	since_id INTEGER NOT NULL, 
	ended TEXT, 
	created_at DOUBLE NOT NULL
);
INSERT INTO "lists" VALUES(1,'0367c9d804a20ee786a448c6ab37294f5428ae85',1,'/tmp/tmp2gda9euu/list.csv',2,2,0,NULL,1.79784910874349260333e+09);
CREATE TABLE marks (
	name TEXT NOT NULL, 
	PRIMARY KEY (name)
);
CREATE TABLE messages (
	id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT, 
	reference TEXT NOT NULL, 
	partner TEXT NOT NULL, 
	receiver TEXT NOT NULL, 
	payload TEXT NOT NULL, 
	status TEXT NOT NULL, 
	receipt BOOLEAN NOT NULL, 
	created_at DOUBLE NOT NULL, 
	updated_at DOUBLE NOT NULL, 
	due_at DOUBLE NOT NULL, 
	send_at DOUBLE, 
	check_at DOUBLE, 
	expires_at DOUBLE, 
	claim TEXT, 
	attempts INTEGER DEFAULT '0' NOT NULL, 
	resends INTEGER DEFAULT '0' NOT NULL, 
	transport TEXT, 
	detail TEXT, 
	gateway_reference TEXT, 
	gateway_key TEXT, 
	list_id INTEGER, 
	list_key TEXT, 
	CONSTRAINT queued_is_due CHECK ((status = 'queued') = (send_at IS NOT NULL)), 
	CONSTRAINT known_status CHECK (status IN ('queued', 'sending', 'accepted', 'rejected', 'unknown', 'delivered', 'failed', 'expired', 'cancelled', 'suppressed', 'no_report'))
);
INSERT INTO "messages" VALUES(1,'01a29826-f804-7fbd-81f6-0fcbe59bcc24','erp','4790000010','{"to":"4790000010","text":"no_report","kind":"sms"}','no_report',1,1.79784902041334843634e+09,1.79784902089257884027e+09,1.79784902041334843634e+09,NULL,NULL,NULL,NULL,1,0,'xml',NULL,'6d6ecd98-f8a5-42b8-b555-1627a5553147','6d6ecd98-f8a5-42b8-b555-1627a5553147',NULL,NULL);
INSERT INTO "messages" VALUES(2,'01a29827-0ff9-7dbd-8268-848ef20993df','erp','4790000001','{"to":"4790000001","text":"delivered","kind":"sms"}','delivered',1,1.79784902655166101449e+09,1.79784902682098460193e+09,1.79784902655166101449e+09,NULL,NULL,NULL,NULL,1,0,'xml','DELIVRD','77def360-4160-4262-ab47-01976d623c74','77def360-4160-4262-ab47-01976d623c74',NULL,NULL);
INSERT INTO "messages" VALUES(3,'01a29827-1a70-75ee-8096-c44a7178482d','erp','4790000001','{"to":"4790000001","text":"Blåbær 😀","kind":"sms"}','delivered',1,1.79784902923017215732e+09,1.79784902927879929545e+09,1.79784902923017215732e+09,NULL,NULL,NULL,NULL,1,0,'xml','DELIVRD','b419a148-32e4-499c-962f-a77169e0ce42','b419a148-32e4-499c-962f-a77169e0ce42',NULL,NULL);
INSERT INTO "messages" VALUES(4,'01a29827-1a7e-77da-8ddf-0abc5c086d82','erp','4790000011','{"to":"4790000011","text":"failed","kind":"sms"}','failed',1,1.79784902924631857876e+09,1.79784902930550074574e+09,1.79784902924631857876e+09,NULL,NULL,NULL,NULL,1,0,'xml','UNDELIV','2ecd9a35-ae19-484b-9c00-19d4b2dc47c6','2ecd9a35-ae19-484b-9c00-19d4b2dc47c6',NULL,NULL);
INSERT INTO "messages" VALUES(5,'01a29827-23b8-7258-8e0a-7f7fe1c3b401','erp','4790000012','{"to":"4790000012","text":"rejected","kind":"sms"}','rejected',1,1.79784903160699701309e+09,1.79784903162848186492e+09,1.79784903160699701309e+09,NULL,NULL,NULL,NULL,1,0,'xml','Rejected.',NULL,NULL,NULL,NULL);
INSERT INTO "messages" VALUES(6,'01a29827-2c93-7bdc-8e7a-1d9661f12c87','erp','4790000010','{"to":"4790000010","text":"accepted","kind":"sms"}','accepted',1,1.79784903387534403806e+09,1.79784903388776206968e+09,1.79784903387534403806e+09,NULL,1.79810823388776206974e+09,NULL,NULL,1,0,'xml',NULL,'0555d0b7-cc88-4ed7-8e04-7043bc4baad9','0555d0b7-cc88-4ed7-8e04-7043bc4baad9',NULL,NULL);
INSERT INTO "messages" VALUES(7,'01a29827-35a0-7c77-82f3-bfe5d5b610ec','erp','4790000010','{"to":"4790000010","text":"unknown","kind":"sms"}','unknown',1,1.79784903619273710249e+09,1.79784903621083807945e+09,1.79784903619273710249e+09,NULL,NULL,NULL,NULL,1,0,'xml','HTTP 504',NULL,NULL,NULL,NULL);
INSERT INTO "messages" VALUES(8,'01a29827-3ec1-7b81-83ac-aa957b062642','erp','4790000001','{"to":"4790000001","deliver_at":"2026-12-22T11:30:00+01:00","text":"cancelled","kind":"sms"}','cancelled',1,1.7978490385285356045e+09,1.79784904023452067373e+09,1797935400.0,NULL,NULL,NULL,NULL,0,0,NULL,'cancel by root (command)',NULL,NULL,NULL,NULL);
INSERT INTO "messages" VALUES(9,'01a29827-4844-7143-8407-7a5a12a30a54','erp','4790000013','{"to":"4790000013","text":"suppressed","kind":"sms"}','suppressed',1,1.79784904096443653108e+09,1.79784904097452878949e+09,1.79784904096443653108e+09,NULL,NULL,NULL,NULL,0,0,NULL,'the receiver has opted out',NULL,NULL,NULL,NULL);
INSERT INTO "messages" VALUES(10,'01a29827-5090-791d-85a5-c737365e3a4d','erp','4790000001','{"to":"4790000001","ttl":1,"text":"expired","kind":"sms"}','expired',1,1.79784904308880472178e+09,1.79784910327816104891e+09,1.79784904308880472178e+09,NULL,NULL,1.79784910308880472185e+09,NULL,7,0,'xml','its time to live ended in the queue',NULL,NULL,NULL,NULL);
INSERT INTO "messages" VALUES(11,'01a29828-3fc4-75df-814e-8cba0691387c','erp','4790000010','{"to":"4790000010","text":"sending","kind":"sms"}','sending',1,1.7978491043239898682e+09,1.79784910432714605333e+09,1.7978491043239898682e+09,NULL,1.79784970432714605336e+09,NULL,'1ac1ec8dc3dec2da',1,0,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "messages" VALUES(12,'01a29828-4559-7302-8891-a0c6a8cf43d7','erp','4790000001','{"to":"4790000001","text":"1/3","kind":"sms"}','queued',1,1797849105.75398,1797849105.75398,1797849105.75398,1797849105.75398,NULL,NULL,NULL,0,0,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "messages" VALUES(13,'01a29828-455a-7a7f-8008-1755499cae4a','erp','4790000001','{"to":"4790000001","text":"2/3","kind":"sms"}','queued',1,1797849105.75398,1797849105.75398,1797849105.75398,1797849105.75398,NULL,NULL,NULL,0,0,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "messages" VALUES(14,'01a29828-455a-7cbb-8590-b6f188301b86','erp','4790000001','{"to":"4790000001","text":"3/3","kind":"sms"}','queued',1,1797849105.75398,1797849105.75398,1797849105.75398,1797849105.75398,NULL,NULL,NULL,0,0,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "messages" VALUES(15,'01a29828-4560-7e25-8971-d8fb2664bc5d','erp','4790000002','{"to":"4790000002","ttl":5,"text":"short-lived","kind":"sms"}','queued',1,1.79784910576006317145e+09,1.79784910576006317145e+09,1.79784910576006317145e+09,1.79784910576006317145e+09,1.7978494057600631714e+09,1.7978494057600631714e+09,NULL,0,0,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "messages" VALUES(16,'01a29828-4564-75ca-821b-31e8b4aa34bc','erp','4790000002','{"to":"4790000002","ttl":1440,"text":"long-lived","kind":"sms"}','queued',1,1.79784910576407861706e+09,1.79784910576407861706e+09,1.79784910576407861706e+09,1.79784910576407861706e+09,1.79793550576407861708e+09,1.79793550576407861708e+09,NULL,0,0,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "messages" VALUES(17,'01a29828-4568-7a17-822d-b0663174dde8','erp','4790000002','{"to":"4790000002","deliver_at":"2026-12-21T12:01:00+01:00","text":"soon","kind":"sms"}','queued',1,1.79784910576826596263e+09,1.79784910576826596263e+09,1797850860.0,1797850860.0,NULL,NULL,NULL,0,0,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "messages" VALUES(18,'01a29828-456c-7007-8538-d8756be2ae86','erp','4790000002','{"to":"4790000002","deliver_at":"2026-12-28T11:31:00+01:00","text":"next week","kind":"sms"}','queued',1,1.79784910577270483971e+09,1.79784910577270483971e+09,1798453860.0,1798453860.0,NULL,NULL,NULL,0,0,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "messages" VALUES(19,'01a29828-5123-7564-8b79-b1fbf6070c71','bulk','4790000021','{"to":"4790000021","text":"list 1","kind":"sms"}','queued',1,1.79784910876846861838e+09,1.7978491087828929424e+09,1.79784910876846861838e+09,1.7978491092828929424e+09,NULL,NULL,NULL,1,0,'xml','no connection: Connection refused',NULL,NULL,1,'17b66a6e0291d5bd28081c8ee8fc7d3e724966a9');
INSERT INTO "messages" VALUES(20,'01a29828-5123-7568-8cc2-3526faf677f3','bulk','4790000022','{"to":"4790000022","text":"list 2","kind":"sms"}','queued',1,1.79784910876846861838e+09,1.7978491087828929424e+09,1.79784910876846861838e+09,1.7978491092828929424e+09,NULL,NULL,NULL,1,0,'xml','no connection: Connection refused',NULL,NULL,1,'7fa5d037b891442f5b1d798ac49a3ada5538986a');
CREATE TABLE opt_outs (
	partner TEXT NOT NULL, 
	number_digest TEXT NOT NULL, 
	reason TEXT NOT NULL, 
	at DOUBLE NOT NULL, 
	PRIMARY KEY (partner, number_digest)
);
INSERT INTO "opt_outs" VALUES('erp','b078894dbbf0de12e394f75d1fe0c6193de1fccb','STOP',1.797849040950665474e+09);
CREATE TABLE originals (
	"key" TEXT NOT NULL, 
	body BLOB NOT NULL, 
	PRIMARY KEY ("key")
);
CREATE TABLE paces (
	name TEXT NOT NULL, 
	empty_at DOUBLE NOT NULL, 
	PRIMARY KEY (name)
);
CREATE TABLE pswsoap_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT pswsoap_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "pswsoap_version" VALUES('0001');
CREATE TABLE unreadable (
	id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT, 
	digest TEXT NOT NULL, 
	received_at DOUBLE NOT NULL, 
	content_type TEXT NOT NULL, 
	reason TEXT NOT NULL, 
	size INTEGER NOT NULL, 
	body BLOB NOT NULL, 
	UNIQUE (digest)
);
INSERT INTO "unreadable" VALUES(1,'e8ad2d3bb8b3930eeeae0dee0150c0fe563d7d7a5fd37738c0e1dc5d0f4a9e13',1.79784904306867313389e+09,'','the XML is not well-formed at line 1, column 14: tag not finished',13,X'3C4D53474C53543E3C4D53473E');
CREATE INDEX actions_by_target ON actions (target);
CREATE INDEX dialogues_by_time ON dialogues (at);
CREATE INDEX events_by_message ON events (message_reference) WHERE message_reference IS NOT NULL;
CREATE INDEX events_by_original ON events (original_key) WHERE original_key IS NOT NULL;
CREATE INDEX events_by_number ON events (number);
CREATE UNIQUE INDEX events_by_repeat_key ON events (repeat_key) WHERE repeat_key IS NOT NULL;
CREATE INDEX events_by_time ON events (received_at);
CREATE INDEX events_dead ON events (partner, dead_at) WHERE dead_at IS NOT NULL;
CREATE INDEX events_to_push ON events (partner, push_at, id, pending_since) WHERE push_at IS NOT NULL;
CREATE INDEX events_dead_by_id ON events (id) WHERE dead_at IS NOT NULL;
CREATE INDEX events_unmatched_by_id ON events (id) WHERE unmatched_key IS NOT NULL;
CREATE INDEX events_incoming ON events (received_at, id, partner, kind) WHERE kind != 'report';
CREATE INDEX events_unmatched ON events (unmatched_key) WHERE unmatched_key IS NOT NULL;
CREATE INDEX history_by_message ON history (message_id);
CREATE INDEX idempotency_by_time ON idempotency (created_at);
CREATE UNIQUE INDEX lists_by_fingerprint ON lists (fingerprint, run);
CREATE INDEX messages_by_gateway_key ON messages (gateway_key) WHERE gateway_key IS NOT NULL;
CREATE INDEX messages_by_list ON messages (list_id) WHERE list_id IS NOT NULL;
CREATE UNIQUE INDEX messages_by_list_key ON messages (list_key, list_id) WHERE list_key IS NOT NULL;
CREATE INDEX messages_by_partner ON messages (partner, created_at);
CREATE INDEX messages_by_receiver ON messages (receiver, created_at);
CREATE UNIQUE INDEX messages_by_reference ON messages (reference);
CREATE INDEX messages_by_status ON messages (status, created_at, id, partner);
CREATE INDEX messages_by_time ON messages (created_at);
CREATE INDEX messages_to_check ON messages (check_at) WHERE check_at IS NOT NULL;
CREATE INDEX messages_to_send ON messages (partner, send_at, id, due_at) WHERE send_at IS NOT NULL;
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('messages',20);
INSERT INTO "sqlite_sequence" VALUES('events',13);
INSERT INTO "sqlite_sequence" VALUES('unreadable',1);
INSERT INTO "sqlite_sequence" VALUES('lists',1);
COMMIT;
