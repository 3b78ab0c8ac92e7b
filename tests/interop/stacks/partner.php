<?php // Usage: php partner.php URL ARCHIVE.zip [1.2]
const LOGON = ['username' => 'erp', 'password' => 'secret'];
const TO = '4790000001';

$zip = file_get_contents($argv[2]);
[$sms, $mms, $receive] = array_map(fn($name) => new SoapClient("$argv[1]/SOAP/$name.asmx?wsdl", [
    'soap_version' => in_array('1.2', $argv) ? SOAP_1_2 : SOAP_1_1,
    'features' => SOAP_SINGLE_ELEMENT_ARRAYS, // or a batch of one comes back as no array
    'cache_wsdl' => WSDL_CACHE_NONE,
]), ['SMS', 'MMS', 'Receive']);

$common = ['ReceiverNumber' => TO, 'Tariff' => 0, 'TimeToLive' => 0, 'RequestReceipt' => false];
$text = fn($words) => ['SenderNumber' => 'Acme', 'Text' => $words, 'RequestReceipt' => true] + $common;
$link = fn($words) => ['Url' => 'https://example.com/?a=1&b=2', 'Description' => $words] + $common;
$picture = fn($words) => ['Subject' => $words, 'Data' => $zip] + $common;

function show(object $reply): void
{
    $result = current((array) $reply);
    $results = isset($result->Code) ? [$result] : $result->ReturnValue ?? [];
    echo implode("\t", array_map(fn($r) => "$r->Code $r->Reference $r->Description", $results)), "\n";
}

show($sms->SendSingleMessage(LOGON + ['m' => $text('Blåbær & <fløte>')]));
show($sms->SendSingleWapPush(LOGON + ['m' => $link('Blåbær & <fløte>')]));
show($mms->SendSingleMMSMessage(LOGON + ['m' => $picture('Blåbær & <fløte>')]));
foreach ([[], ['Hei 😀'], ['Én', 'To']] as $batch) {
    show($sms->SendMessages(LOGON + ['m' => array_map($text, $batch)]));
    show($sms->SendMultipleWapPush(LOGON + ['m' => array_map($link, $batch)]));
    show($mms->SendMMSMessages(LOGON + ['m' => array_map($picture, $batch)]));
}
show($sms->SendSingleMessage(LOGON + ['m' => ['ReceiverNumber' => 'blå'] + $text('Hei')]));

$parties = ['ReceiverNumber' => '26112', 'SenderNumber' => TO];
show($receive->ReceiveSMSMessage(['m' => $parties + ['Text' => 'Blåbær 😀']]));
show($receive->ReceiveMMSMessage(['m' => $parties + ['Subject' => 'Blåbær 😀', 'Data' => $zip]]));
show($receive->ReceiveDeliveryReport(['dr' => ['ReceiverNumber' => TO, 'State' => 'DELIVRD', 'Reference' => '4711']]));

try {
    $sms->SendSingleMessage(['password' => 'wrong', 'm' => $text('Hei')] + LOGON);
} catch (SoapFault $fault) {
    echo "fault {$fault->getMessage()}\n";
}
