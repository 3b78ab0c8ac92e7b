<?php // Usage: WSDL=FOLDER php -S 127.0.0.1:8000 server.php
// Plays the gateway at /sms and /mms, and a partner at /receive. Calls are added to calls.jsonl.

class Recorder
{
    public function __call(string $operation, array $arguments): array
    {
        $request = $arguments[0];
        $given = $request->m ?? $request->dr;
        $isBatch = !isset($given->ReceiverNumber);
        $results = [];
        foreach ($isBatch ? current((array) $given) : [$given] as $message) {
            if (isset($message->Data)) {
                $message->Data = base64_encode($message->Data);
            }
            $reference = bin2hex(random_bytes(8));
            $call = compact('operation', 'message', 'reference') + ['username' => $request->username ?? null];
            file_put_contents('calls.jsonl', json_encode($call) . "\n", FILE_APPEND);
            $results[] = ['Code' => 200, 'Description' => 'OK', 'Reference' => $reference];
        }
        return ["{$operation}Result" => $isBatch ? $results : $results[0]];
    }
}

$wsdl = getenv('WSDL') . '/' . basename($_SERVER['REQUEST_URI']) . '.wsdl';
$server = new SoapServer($wsdl, ['features' => SOAP_SINGLE_ELEMENT_ARRAYS, 'cache_wsdl' => WSDL_CACHE_NONE]);
$server->setObject(new Recorder());
$server->handle();
